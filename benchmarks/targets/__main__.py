"""Time our code and its baselines by turns, since a machine's speed drifts, and print the table.

Usage: python -m benchmarks.targets [PART ...]

    mode         np-mako-2018's mode and Hessian, against TMB. Needs R, with TMB and jsonlite
    mcmc         The same posterior by MCMC
    integrated   An np-mako replicate with 10 Laplace refits
    spm, aspm    An np-blue replicate
    deviations   The same, with the ASPM's recruitment deviations
    rules        The same, with no estimator
    tune         `mse tune np-mako`. Only if named, as it is slow
    compile      What each first use compiles. Likewise

Times are CPU seconds on one core, less compilation, except the tuning's. The first run installs
release 1.0.0 and compiles the TMB template. It exits with 1 if a row is VOID: TMB and we disagree,
or a fit did not converge.
"""

import argparse
import logging
import sys
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import platformdirs

from benchmarks.targets import compiling, loops, mako
from benchmarks.targets.release import ROOT, Release
from benchmarks.targets.table import Row, table
from benchmarks.targets.tmb.session import r_versions

USUAL = ("mode", "mcmc", *loops.LOOPS, "rules")
SLOW = ("tune", "compile")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(usage=argparse.SUPPRESS, description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("parts", nargs="*", default=USUAL, help=argparse.SUPPRESS)
    parser.add_argument(
        "--folder",
        type=Path,
        default=platformdirs.user_cache_path("shark-mse-benchmarks"),
        help="where the baselines are kept (default: %(default)s)",
    )
    parser.add_argument(
        "--mako",
        type=Path,
        default=ROOT.parent / "shared/ss3/np-mako-2018",
        help="the Stock Synthesis run (default: %(default)s)",
    )
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the repeats")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in USUAL + SLOW]:
        parser.error(f"there is no part '{unknown[0]}'. Choose from {', '.join(USUAL + SLOW)}")
    if not given.effort > 0:
        parser.error("--effort must be above 0")
    return given


def main() -> None:
    """Each row is also shown as it is measured, on standard error."""
    given, rows, texts = _arguments(), list[Row](), []
    folder, effort = given.folder.absolute(), given.effort
    logging.getLogger("mse").setLevel(logging.ERROR)  # Or each load says what it read.
    if "mode" in given.parts:
        r_versions()  # Before the slow work.
    with ExitStack() as stack:
        release = cache(lambda: stack.enter_context(Release.under(folder).running()))
        scenario = cache(lambda: stack.enter_context(mako.imported(given.mako)))
        for part in given.parts:
            shown = len(rows)
            if part == "mode":
                rows += mako.mode_rows(scenario(), folder, release(), effort)
            elif part == "mcmc":
                rows.append(mako.mcmc_row(scenario(), release(), effort))
            elif part == "tune":
                rows.append(loops.tune_row(Release.under(folder)))
            elif part in loops.LOOPS:
                rows.append(loops.replicate_row(part, release(), effort))
            elif part == "rules":
                texts.append(loops.rule_times(release()))
            else:
                texts.append(compiling.compile_times())
            for row in rows[shown:]:
                print(row, file=sys.stderr)
    print("\n\n".join([table(rows)] * bool(rows) + texts))
    sys.exit(not all(row.is_sound for row in rows))


if __name__ == "__main__":
    main()
