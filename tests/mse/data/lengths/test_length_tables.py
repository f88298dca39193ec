"""One table of lengths: the forms that read alike, what is doubted, and what is refused."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.data.files import Files
from mse.data.lengths.reading import as_series
from mse.data.lengths.settings import LengthTable
from mse.data.lengths.table import read_table

ROWS = "2001,LL,20,1,3,0,4\n2002,LL,30,2,2,5,1\n"
WIDE = "year,fleet,n,50,55,60,65\n" + ROWS
SEXED = "year,fleet,sex,n,50,55\n2001,LL,F,{},1,2\n2001,LL,M,{},3,4\n"
R4SS = "Yr,FltSvy,Gender,Part,Nsamp,f50,f55,m50,m55\n"
SS = {"sex_codes": "stock-synthesis", "part_codes": "stock-synthesis", "fleet_codes": {"1": "LL"}}


def read(content, **keys):
    files = Files(Path(), {"l.csv": content if isinstance(content, bytes) else content.encode()})
    return as_series([read_table(LengthTable(file="l.csv", **keys), files)])


def long(samples, header="year,fleet,length,count"):
    """From the counts by length of each year."""
    rows = [f"{year},LL,{at},{n}" for year, own in samples.items() for at, n in own.items()]
    return "\n".join([header, *rows])


def assert_is(series, edges, counts, sizes=None):
    counts = np.array(counts, dtype=float).reshape(series.shares.shape)
    totals = counts.sum(axis=(1, 2))
    assert series.edges.tolist() == edges
    np.testing.assert_allclose(series.shares, counts / totals[:, None, None])
    np.testing.assert_allclose(series.sizes, totals if sizes is None else sizes)


def assert_is_wide(found):
    (series,) = found
    assert (series.source, series.sexes, series.part) == ("LL", "pooled", "all")
    assert series.years.tolist() == [2001, 2002]
    assert_is(series, [50, 55, 60, 65], [[1, 3, 0, 4], [2, 2, 5, 1]], [20, 30])


@pytest.mark.parametrize(
    ("bins", "keys"),
    [
        ("50.0,55.0,60.0,65.0", {}),
        ("l50,L_55,len 60,FL65", {}),
        ("50-55,55-60,60-65,65+", {}),
        ("50-54 cm,55-59 cm,60-64 cm,>=65 cm", {}),
        ("<55,55,60,65 plus", {}),
        ('"[50,55)","[55,60)","[60,65)","[65,Inf)"', {}),
        ("X50.55,X55.60,X60.65,X65.", {}),
        ("500,550,600,650", {"scale": 0.1}),
        ('"52,5","57,5","62,5","67,5"', {"labels": "midpoints"}),
        ("525,575,625,675", {"labels": "midpoints", "scale": 0.1}),
    ],
)
def test_headings_of_bins_as_people_write_them(bins, keys):
    assert_is_wide(read(f"year,fleet,n,{bins}\n{ROWS}", **keys))


def test_other_forms_of_the_same_samples():
    frame = pd.read_csv(io.StringIO(WIDE))
    tall = frame.melt(["year", "fleet", "n"], var_name="Length (cm)", value_name="Number")
    workbook = io.BytesIO()
    frame.to_excel(workbook, index=False, startrow=2)
    shares = "2001;LL;20;0,125;0,375;0;0,5\n2002;LL;30;20%;20%;50%;10%\n"
    across = "fleet,length,2001,2002,2003\nLL,50,1,2,0\nLL,55,3,2,0\nLL,60,0,5,0\nLL,65,4,1,0\n"
    for content in (
        workbook.getvalue(),
        tall.iloc[::-1].to_csv(),
        tall[tall.Number > 0].to_csv(index=False),
        f"Tallas\nAño;Flota;Nsamp;50;55;60;65\n{shares}".encode("utf-16"),
    ):
        assert_is_wide(read(content))
    assert_is(read(across, years=[2001, 2002])[0], [50, 55, 60, 65], [[1, 3, 0, 4], [2, 2, 5, 1]])


@given(st.integers(0, 10**6), st.booleans())
def test_wide_long_and_single_fish_agree(seed, is_sexed):
    rng = np.random.default_rng(seed)
    edges = (40 + rng.choice([2, 5, 10]) * np.arange(rng.integers(2, 8))).tolist()
    sexes = ["F", "M"] if is_sexed else ["U"]
    counts = rng.poisson(1.5, (3, len(sexes), len(edges)))
    counts[0, 0, [0, -1]] += 1
    counts[:, :, 0] += 1
    rows = pd.MultiIndex.from_product([["LL"], [2001, 2002, 2005], sexes])
    wide = pd.DataFrame(counts.reshape(-1, len(edges)), rows, edges)
    wide = wide.rename_axis(index=["fleet", "year", "sex"], columns="length")
    tall = wide.stack().rename("count").reset_index().sample(frac=1, random_state=seed)
    width = float(edges[1] - edges[0])
    fish = tall.loc[tall.index.repeat(tall["count"])].drop(columns="count")
    fish["length"] += rng.uniform(0, 0.99 * width, len(fish))
    for text, keys in (
        (wide.to_csv(), {}),
        (tall.to_csv(index=False), {}),
        (tall[tall["count"] > 0].to_csv(index=False), {"bin_width": width}),
        (fish.to_csv(index=False), {"bin_width": width}),
    ):
        (series,) = read(text, **keys)
        assert_is(series, edges, counts)


def test_fleets_may_have_their_own_bins_in_one_table():
    text = "year,fleet,50,55,60,65,70\n2001,LL,1,0,2,3,\n2001,PS,4,,5,,6\n2002,PS,1,,0,,2\n"
    longline, seine = read(text)
    assert_is(longline, [50, 55, 60, 65], [1, 0, 2, 3])
    assert_is(seine, [50, 60, 70], [[4, 5, 6], [1, 0, 2]])


def test_a_pivot_table_leaves_its_zeros_blank():
    with pytest.warns(mse.InputWarning, match="row 3 .* taken as no fish"):
        (series,) = read("year,fleet,50,55,60\n2001,LL,1,,2\n2002,LL,,3,4\n")
    assert_is(series, [50, 55, 60], [[1, 0, 2], [0, 3, 4]])


def test_bins_that_change_are_not_filled_with_zeros():
    coarse, fine = {50: 1, 60: 2, 70: 0, 80: 4}, dict.fromkeys(range(50, 85, 5), 1) | {55: 2}
    with pytest.warns(mse.InputWarning, match="read with its own"):
        later, earlier = read(long({2001: coarse, 2002: fine, 2003: fine}))
    assert_is(earlier, [50, 60, 70, 80], [1, 2, 0, 4])
    assert later.years.tolist() == [2002, 2003]


def test_a_bin_that_no_sample_lists_is_never_settled_in_silence():
    text = long({2001: {50: 1, 55: 2, 70: 3}, 2002: {55: 4, 60: 5}})
    expected = [50, 55, 60, 65, 70], [[1, 2, 0, 0, 3], [0, 4, 5, 0, 0]]
    with pytest.warns(mse.InputWarning, match="no sample of its fleet lists the bin from 65"):
        assert_is(*read(text), *expected)
    assert_is(*read(text, bin_width=5.0), *expected)
    assert_is(*read(text, bins=[50.0, 60.0, 70.0]), [50, 60, 70], [[3, 0, 3], [4, 5, 0]])
    ranges = long({2001: {"50-54": 1, "55-59": 2, "70-74": 3}, 2002: {"55-59": 4, "60-64": 5}})
    assert_is(*read(ranges), *expected)
    crossed = "year,fleet,50,55,65,70\n" + "2001,LL,1,0,2,3\n"
    with pytest.warns(mse.InputWarning, match="uneven, with one from 55 to 65"):
        assert_is(*read(crossed), [50, 55, 65, 70], [1, 0, 2, 3])
    assert_is(*read(crossed, bin_width=5.0), [50, 55, 60, 65, 70], [1, 0, 0, 2, 3])


@pytest.mark.parametrize(
    ("sizes", "keys", "expected"),
    [
        ((20, 20), {}, {"joint": 20}),
        ((20, 30), {}, {"joint": 50}),
        ((20, 20), {"sample_size_of": "sex"}, {"joint": 40}),
        ((20, 20), {"sexes": "separate"}, {"female": 6, "male": 14}),
        ((20, 30), {"sexes": "separate"}, {"female": 20, "male": 30}),
        ((20, 30), {"sexes": "pooled"}, {"pooled": 50}),
        ((20, 30), {"sample_size": "count"}, {"joint": 10}),
        ((20, 30), {"sample_size": 7.0}, {"joint": 7}),
    ],
)
def test_the_sample_sizes_of_the_sexes(sizes, keys, expected):
    found = read(SEXED.format(*sizes), **keys)
    assert {own.sexes: own.sizes.item() for own in found} == pytest.approx(expected)
    counts = {"joint": [1, 2, 3, 4], "female": [1, 2], "male": [3, 4], "pooled": [4, 6]}
    for own in found:
        assert_is(own, [50, 55], counts[own.sexes], own.sizes)


def test_unsexed_fish_share_a_size_that_is_repeated_on_their_row():
    joint, pooled = read(SEXED.format(30, 30) + "2001,LL,U,30,2,3\n")
    assert (joint.sizes.item(), pooled.sizes.item()) == pytest.approx((20, 10))


def test_proportions_within_each_sex_do_not_set_the_sex_ratio():
    text = "year,fleet,sex,n,50,55\n2001,LL,F,10,0.2,0.8\n2001,LL,M,30,0.5,0.5\n"
    with pytest.warns(mse.InputWarning, match="sex ratio was taken to be that of their sample"):
        assert_is(*read(text), [50, 55], [2, 8, 15, 15])


def test_a_column_for_each_sex():
    text = "year,fleet,length,Females,Males,Total\n2001,LL,50,1,3,4\n2001,LL,55,2,4,6\n"
    assert_is(*read(text), [50, 55], [1, 2, 3, 4])


def test_the_codes_of_stock_synthesis():
    rows = ["3,0,9,1,2,3,4", "1,0,8,5,6,0,0", "2,0,7,0,0,7,8", "0,1,6,9,1,0,0"]
    female, joint, male, pooled = read(R4SS + "\n".join(f"2001,1,{own}" for own in rows), **SS)
    assert_is(joint, [50, 55], [1, 2, 3, 4], [9])
    assert_is(female, [50, 55], [5, 6], [8])
    assert_is(male, [50, 55], [7, 8], [7])
    assert_is(pooled, [50, 55], [9, 1], [6])
    assert (pooled.sexes, pooled.part) == ("pooled", "discarded")


def test_samples_within_a_year_are_kept_apart_or_added_up():
    text = "year,fleet,month,n,50,55\n2001,LL,1,5,1,2\n2001,LL,Jul,6,3,4\n"
    assert read(text)[0].timing.tolist() == [0, 0.5]
    frame = pd.read_csv(io.StringIO(text)).melt(["year", "fleet", "month", "n"], var_name="bin")
    for content in (text, frame.to_csv(index=False)):
        (summed,) = read(content, ignore=["month"], combine="sum")
        assert_is(summed, [50, 55], [4, 6], [11])
        assert np.isnan(summed.timing).all()
    (apart,) = read(text, sample_column="month", ignore=["month"])
    assert_is(apart, [50, 55], [[1, 2], [3, 4]], [5, 6])


def test_the_imported_form_reads_exactly_and_without_a_warning():
    def rows(sample, sex, times, size, counts):
        return [f"LL,2001,{sample},{sex},all,{times},{size},{at},{n}" for at, n in counts.items()]

    lines = [
        "fleet,year,sample,sex,part,timing,sizes_at,sample_size,length,count",
        *rows("", "female", ",", 2.5, {50: 0, 55: 0.5, 65: 0.25, 70: 0.25}),
        *rows("", "male", ",", 2.5, {50: 1, 55: 0, 65: 0, 70: 0}),
        *rows("b", "male", "0.25,0", 4, {50: 1, 55: 0, 65: 3}),
    ]
    joint, male = read("\n".join(lines))
    assert_is(joint, [50, 55, 65, 70], [0, 2, 1, 1, 4, 0, 0, 0], [2.5])
    assert_is(male, [50, 55, 65], [1, 0, 3], [4])
    assert (male.sexes, male.timing.item(), male.sizes_at.item()) == ("male", 0.25, 0)


FISH = "year,fleet,length\n2001,LL,52\n2001,LL,58\n2001,LL,61\n"
COMB = {2001: dict.fromkeys(range(50, 150, 10), 1), 2002: {55: 2, 60: 1}}
FINE = {2003: dict.fromkeys(range(50, 150, 5), 1)}


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (WIDE + "2003,LL,0,0,0,0,0\n", {}, "row 4 (LL 2003): left out, as the sample is empty"),
        (WIDE + "2003,LL,0,1,0,0,0\n", {}, "row 4: samples with fish but a sample size of 0"),
        (WIDE + "2003,LL,9,1,,0,2\n", {}, "row 4 (LL 2003): its blank cells differ"),
        (WIDE + "2003,LL,9,1,999,0,2\n", {}, "set missing = 999"),
        (WIDE.replace(",n,", ",trips,"), {}, 'Set sample_size_column = "trips"'),
        (WIDE.replace(",65", ",larger"), {}, "column 'larger': these numbers stand beside"),
        ("year,fleet,52.5,57.5\n2001,LL,1,2\n", {}, "look like midpoints"),
        ("year,fleet,50,55\n2001,LL,90000,2\n", {}, "90,002 fish were taken as its sample size"),
        ("year,fleet,type,50,55\n2001,LL,discards,1,2\n", {}, 'Set part_column = "type"'),
        ("year,fleet,species,50,55\n2001,LL,BSH,1,2\n2002,LL,SMA,1,2\n", {}, "as if alike"),
        (R4SS + "2001,1,1,0,9,1,2,3,4\n", SS, "columns of another sex"),
        (long(COMB | FINE), {}, "as if it was measured in wider bins"),
        (long({2001: dict.fromkeys(range(50, 70, 2), 1)}), {"bin_width": 5.0}, "edge at 55 cuts"),
        (long({2001: {50: 7, 55: 2}}, "year,fleet,length,qty"), {"bin_width": 5.0}, "'qty' holds"),
        (FISH + "2001,LL,NA\n", {"bin_width": 5.0}, "row 5: fish with no length were left out"),
        (FISH + "2001,LL,999\n", {"bins": [50.0, 60.0]}, "set missing = 999"),
        (
            "year,fleet,part,50,55\n2001,LL,all,3,4\n2001,LL,kept,1,3\n2001,LL,discarded,2,1\n",
            {},
            "they count twice",
        ),
    ],
)
def test_what_is_read_with_a_warning(text, keys, message):
    with pytest.warns(mse.InputWarning, match=re.escape(message)):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (WIDE.replace("55,60", "60,55"), {}, "column '55': the bins are out of order"),
        (WIDE.replace("60,65", "50,55"), {}, "column '50': this bin is there twice"),
        (WIDE.replace("55,60", "5S,60"), {}, "column '5S': this stands with the length bins"),
        (WIDE.replace("55,60", "55+,60"), {}, "the bins 55+ and 60 overlap"),
        (WIDE.replace("1,3,0", "1,-3,0"), {}, "row 2, column '55': -3 is negative"),
        (WIDE.replace("1,3,0", "1,3x,0"), {}, "row 2, column '55': '3x' is not a number"),
        (WIDE.replace(",20,", ",,"), {}, "row 2 (LL 2001): the sample size is blank"),
        (WIDE.replace("2002", "2001"), {}, "row 3: this is the same sample as row 2"),
        (WIDE + "2003,LL,5,0,0,0,0\n", {}, "row 4 (LL 2003): the sample is empty"),
        (WIDE + "2003,,5,1,0,0,0\n", {}, "row 4, column 'fleet': name the fleet"),
        (WIDE, {"fleets": ["PS"]}, "fleets: no row has 'PS'"),
        (WIDE, {"fleet": "PS"}, "this gives each row's fleet, and so does the key"),
        (WIDE, {"bins": [500.0, 550.0]}, "all fall in an end bin"),
        (WIDE.replace("65", "80"), {"labels": "midpoints"}, "the midpoints are uneven"),
        ("year,fleet,50-60,60-70\n2001,LL,1,2\n", {"bin_width": 5.0}, "50-60 cannot be divided"),
        ("year,fleet,50,55\n2001,LL,0.4,0.6\n", {}, "there is no sample size"),
        ("year,fleet,50,55\n2001,LL,40,60\n2002,LL,33,66\n", {}, "there is no sample size"),
        ("year,fleet,n,50,55\n" + "2001,LL,9,0.4,0.6\n" * 2, {"combine": "sum"}, "cannot add up"),
        (SEXED.format(5, 5).replace("F", "1"), {}, "'1' is a code"),
        (SEXED.format(5, 5).replace("F", "H"), {}, "'H' is not female, male or pooled"),
        (SEXED.format(5, 5).replace("F", ""), {}, "the sex is blank"),
        (SEXED.format(5, 6), {"sample_size_of": "sample"}, "different sample sizes"),
        (
            "year,fleet,sex,50,55,60\n2001,LL,F,1,2,3\n2001,LL,M,1,1,1\n2001,LL,all,2,3,4\n",
            {},
            "they would count twice",
        ),
        (long({2001: {50: 1, "50.0": 2}}), {}, "row 3: this is the same bin of the same sample"),
        (long({2001: {50: 1, "Total": 1}}), {}, "row 3, column 'length': 'Total' is not a length"),
        (long(COMB), {}, "too unevenly spaced"),
        (long({2001: {50: 1, 57: 1}, 2002: {62: 1}}), {}, "too unevenly spaced"),
        (
            "year,fleet,length,n,prop\n2001,LL,50,1,0.25\n2001,LL,55,3,0.75\n",
            {},
            "name them with count_column",
        ),
        (FISH, {}, "If each row is one fish"),
        (FISH + "2001,LL,0\n", {"bin_width": 5.0}, "set missing = 0"),
        ("year,LL,PS\n2001,1,2\n", {}, "no lengths were found"),
    ],
)
def test_what_is_refused(text, keys, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.raises(mse.InputError, match=r"^l\.csv.*" + re.escape(message)):
            read(text, **keys)
