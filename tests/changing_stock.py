"""A stock whose M and gear change by year, and the means to write others."""

from tests.helpers import shark

OM = "operating_model"


def by_year(value, **changes):
    return {"value": value, "from": {year[1:]: own for year, own in changes.items()}}


def format_2(changes):
    return shark({"format": 2} | changes)


EVERYTHING = {
    f"{OM}.biology.length_bins": [10, 340, 2],
    f"{OM}.biology.settlement": 0.5,
    f"{OM}.biology.female.mortality": by_year(0.2, y2001=0.23),
    f"{OM}.selectivity.longline": {
        "type": "logistic",
        "length_50": by_year(140, y1996=110, y2004=150),
        "length_95": 180,
    },
    f"{OM}.selectivity.gillnet": {"type": "logistic", "length_50": 90, "length_95": 120},
    f"{OM}.discards.longline": {
        "retention": {
            "type": "logistic",
            "length_50": by_year(120, y1999=170),
            "width": 30,
            "large": 0.9,
            "male_shift": 15,
        },
        "mortality": {"type": "at-length", "lengths": [80, 220], "values": [0.8, 0.2]},
        "reported": 0.25,
    },
    f"{OM}.indices.survey": {
        "selectivity": "longline",
        "unit": "weight",
        "timing": 0.25,
        "sizes_at": 0.0,
        "retention": "longline",
        "catchability": by_year(1, y2006=1.5),
    },
    f"{OM}.reference_mortality_years": [1991, 1991],
}
