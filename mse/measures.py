"""The management measures. Their arguments are the keys of `[procedures.NAME.measures.NAME]`.

This is their public address. They are defined in `operating_models.measures.settings`.
"""

from operating_models.measures.settings import (
    Allocation,
    CarryOver,
    EffortLimit,
    GearChange,
    LiveRelease,
    RetentionBan,
    SizeLimit,
)

__all__ = [
    "Allocation",
    "CarryOver",
    "EffortLimit",
    "GearChange",
    "LiveRelease",
    "RetentionBan",
    "SizeLimit",
]
