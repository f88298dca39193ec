"""The built-in harvest rules. Their arguments are the keys of a `[procedures.NAME]` table.

This is their public address. They are defined in `mse.management.rules`.
"""

from mse.management.rules import *  # noqa: F403
from mse.management.rules import __all__  # noqa: F401
