"""The arguments of the density's kernels, apart from them so that numba loads only on use.

The kernels evaluate eight sets of unknowns at once, so the last axis of every array in `Work` is
the lane. They minimise a cost, which is minus the log density. `by_x` is its derivative in x.

    cell     a sex and an age, as in a `Stock`
    point    a sex and a length bin
    slot     a number of the model: an unknown, a constant, or a link to other slots
    shape    a curve, at each point or in each cell
    profile  the share of the fish at each point that a gear catches and that meet some fate
    row      what a gear catches of one fish in each cell
    gear     fleets that differ in nothing but their catch
"""

from typing import NamedTuple

from estimators.sampling.hmc import ROW_BLOCK
from operating_models.common.priors import SCORES
from operating_models.common.settings import Array

LANES = 8
BLOCK = ROW_BLOCK  # Cells and points are padded to a multiple of this.
NONE = -1  # In a table of positions: there is none.
# A mode often lies on the cap on pups, and would have no Hessian there. So where the recruits are
# within this share of the pups, a parabola rounds the corner, by at most a quarter of as much.
CORNER = 0.01

# Columns of `Parameters.priors`. An unknown's position u gives its variable y within LOW to HIGH.
# Its cost is ((y - MEAN) PRECISION)^2 / 2 + ABOVE log(y - FLOOR) + BELOW log(CEILING - y)
# + LINEAR y + INVERSE / y, and its value is y after EXPS exponentials.
CENTRE, SCALE, EXPS, LOW, HIGH, IS_EMPIRICAL = range(6)
KNOTS = 6  # As in `sampling.prior_kernel`.
MEAN, PRECISION, ABOVE, FLOOR, BELOW, CEILING, LINEAR, INVERSE, SOFT_BOUNDS = range(
    KNOTS + len(SCORES), KNOTS + len(SCORES) + 9
)
PRIOR_COLUMNS = SOFT_BOUNDS + 1
SOFT_MARGIN = 1e-4  # Stock Synthesis keeps its betas finite at the limits with this.

# Columns of `Parameters.links`: slot TARGET = factor x SOURCE x exp(LOG_MULTIPLIER) + ADD.
TARGET, SOURCE, LOG_MULTIPLIER, ADD = range(4)
# Columns of `Life.mortality_terms`: M in an era and cell gains weight x RATE x MULTIPLIER.
TERM_ERA, TERM_CELL, RATE, MULTIPLIER = range(4)

# Columns of `Gear.curves`, each row of which fills one sex of a shape, or both.
FORM, SHAPE, BEGIN, COUNT, COPIES, HEIGHT = range(6)
TABLE, LOGISTIC, DOUBLE_NORMAL = range(3)  # The forms. Each is multiplied by the slot HEIGHT.
MIDDLE, BREADTH, SMALL, LARGE = range(6, 10)  # A logistic's slots.
PEAK, TOP, ASCENDING, DESCENDING, FIRST, LAST, APEX = range(6, 13)  # A double normal's.
APEX_SCALES_LAST = 13
CURVE_COLUMNS = 14
# Columns of `Gear.profiles`, which are shapes.
SELECTED, RETAINED, DYING = range(3)
# Columns of `Gear.recipes`: ROW = factor x the shape BY_AGE x (KEY @ PROFILE).
ROW, BY_AGE, KEY, PROFILE, IS_FITTED = range(5)
# The parts of `Fishery.rows`. Each is in numbers, and the part after it is the same in weight.
CAPTURED, KEPT, KILLED_IF_RELEASED, KILLED, COUNTED = range(0, 10, 2)
IN_WEIGHT = 1
IN_DATA = 10  # What the catch data count, in their own unit.

# Columns of `Start.fleets`, and of `Start.numbers`.
F_SLOT, DEATH_ROW, CATCH_ROW, CATCH_COST = range(4)
SHARE, CATCH, CATCH_SD = range(3)
# Columns of `Indices.series`.
FIRST_VALUE, END_VALUE, EXTRA_SD, Q, BIAS_ADJUSTED, INDEX_COST = range(6)
# Columns of `Lengths.views`, which are the fish at length that some samples were drawn from.
VIEW_KEY, VIEW_SHAPE, FIRST_SAMPLE, END_SAMPLE, HAS_WEIGHT = range(5)
# Columns of `Lengths.samples`, and of `Lengths.numbers`.
SAMPLE_PROFILE, FIRST_ENTRY, END_ENTRY, FIRST_BIN, BINS, THETA, LENGTH_COST = range(7)
SIZE, ADDED_SHARE = range(2)

# Rows of `Work.costs`. After them come each prior's, each index's and so on.
JACOBIAN = 0  # What sampling needs and the mode does not: changes of variable, and q's integral.
SHORTFALL, WALLS, RECRUITMENT, LATE_RECRUITMENT, REGIME, SOFT_COST = range(1, 7)
FIRST_PRIOR = 7

# Rows of `Work.totals`. Those from INFEASIBILITY on start each evaluation at 0.
UNFISHED = 0  # Spawning output per recruit.
INITIAL_RECRUITS, LOG_DEPLETION = 1, 2
SEX_SHARE = 3  # Two rows.
INFEASIBILITY, BY_LOG_R0, BY_LOG_UNFISHED = 5, 6, 7
BY_LOG_SHARE = 8  # Two rows.
UNFISHED_NOW = 10  # The females' spawning output per recruit, at the M of the year being reported.
TOTALS = 11

# Rows of `Work.cells`, which is scratch space.
BY_NUMBERS, BY_Z, BY_SEEN, ONE, OTHER = range(5)
START_Z, START_SURVIVAL, START_MEAN, PER_RECRUIT, UNFISHED_SURVIVAL, UNFISHED_NUMBERS = range(5, 11)
CELL_ROWS = 11
# Rows of `Work.points`, likewise.
AT_LENGTH, BY_AT_LENGTH, EXPECTED, BY_EXPECTED = range(4)
POINT_ROWS = 4
# Layers of `Work.years`.
NUMBERS, Z, SURVIVAL, MEAN_SHARE = range(4)  # The last is (1 - exp(-Z)) / Z.
# Layers of `Work.fishing`.
F_RATE, EXPOSED, CAP, BY_EXPOSED = range(4)
ABUNDANCE, BY_ABUNDANCE, SD = range(3)  # Rows of `Work.index_values`.
# Rows of `Work.values`.
VALUE, BY_VALUE, SLOPE = range(3)

# Entries of `Work.switches`.
WITH_GRADIENT, WITH_REPORT, ROUGH = range(3)


class Parameters(NamedTuple):
    """The first slots are the unknowns that have a row in `priors`."""

    priors: Array  # (unknown, column)
    links: Array  # (link, column), each after those that it needs
    link_factors: Array  # (link,)


class Life(NamedTuple):
    """The biology. Fields that a `Stock` also has mean the same."""

    ages: int
    sex_share: Array  # (sex,) of the recruits when they settle
    settlement: float
    weight: Array
    spawning: Array
    mortality_terms: Array  # (term, column)
    mortality_weights: Array  # (term,)
    r0: int  # A slot.
    compensation: int  # A slot.
    low_fecundity: bool
    beta: float
    pups_per_spawner: float
    max_f: float
    as_synthesis: bool  # Whether Stock Synthesis's conventions hold.


class Births(NamedTuple):
    """Recruitment deviations. Rows run from the plus group's birth to the year after the catch.

    The unknowns that have no row in `Parameters.priors` are their standard normal scores.
    """

    offsets: Array  # (row,) the known part of the log multiplier
    first: int  # The row of the first score.
    count: int  # type: ignore[assignment]  # Of the scores.
    main: int  # Which score is the first of the main ones.
    late: int  # Likewise of the late ones.
    sum_to_zero: bool
    sd: float
    autocorrelation: float


class Gear(NamedTuple):
    """How to compute the shapes, profiles and rows that depend on unknowns."""

    curves: Array  # (curve, column)
    positions: Array  # (curve, n) the lengths or ages at which each is evaluated
    masks: Array  # (curve, n) known multipliers
    steps: Array  # (curve,) between those positions
    profiles: Array  # (profile, column)
    fates: Array  # (profile, 4) multiples of 1, retention, discard mortality, and their product
    recipes: Array  # (recipe, column)
    factors: Array  # (recipe, cell)


class Keys(NamedTuple):
    """Matrices, and the columns that are not negligible in each `BLOCK` of their rows."""

    matrices: Array  # (key, row, column)
    bands: Array  # (key, block, 2)


class Known(NamedTuple):
    """The rows that depend on no unknown. Without lanes, they stay in the CPU's nearest cache."""

    is_known: Array  # (row,)
    rows: Array  # (row, cell)


class Fishery(NamedTuple):
    """The catch history, and the moments in it at which the stock was observed."""

    eras: Array  # (year,)
    scaling: Array  # (year,) of M
    catch: Array  # (year, gear)
    rows: Array  # (era, gear, part)
    known: Known
    first_moment: Array  # (year + 1,)
    timing: Array  # (moment,) the share of the year gone, or `SEASON_MEAN`


class Start(NamedTuple):
    """The equilibrium before the first year, in which each fleet's F is a share of a slot."""

    era: int
    fleets: Array  # (fleet, column)
    numbers: Array  # (fleet, column)
    catch: int  # The slot of a total catch that the fleets' one F is solved for, or `NONE`.
    unfished_recruits: bool
    regime: int  # A slot.


class Indices(NamedTuple):
    """The index values, in the order of `Observations.observed`."""

    series: Array  # (index, column)
    degrees_of_freedom: Array  # (index,); 0 for normal errors
    value_rows: Array  # (value,) the row of each, in its year
    logs: Array  # (value,) less any known change in catchability
    sd: Array  # (value,)
    by_moment: Array  # (value,) their order in time
    first_of_moment: Array  # (moment + 1,) in that order
    rows: Array  # (era, index)
    timing: Array  # (index,)


class Lengths(NamedTuple):
    """The length samples, in the order of their views."""

    first_view: Array  # (moment + 1,)
    views: Array  # (view, column)
    samples: Array  # (sample, column)
    numbers: Array  # (sample, column)
    entries: Array  # (entry, 2) a point, and the sample's bin that it adds to
    entry_shares: Array  # (entry,) how much of it does
    observed: Array  # The shares in every sample's bins, end to end.


class Work(NamedTuple):
    """What an evaluation fills."""

    switches: Array  # Whole numbers, with no lanes.
    weights: Array  # (cost,) with no lanes
    walls: Array  # The low and high log depletion, and the softness; no lanes.
    position: Array  # (unknown,)
    gradient: Array
    costs: Array  # (cost,) before their weights, and less their constants
    values: Array  # (row, slot)
    totals: Array  # (row,)
    mortality: Array  # (era, cell)
    by_mortality: Array
    deviations: Array  # (row of `Births`,)
    by_deviations: Array
    shapes: Array  # (shape, point or cell)
    by_shapes: Array
    profiles: Array  # (profile, point)
    by_profiles: Array
    rows: Array  # (row, cell)
    by_rows: Array
    years: Array  # (layer, year + 1, cell)
    fishing: Array  # (layer, year, gear)
    alive: Array  # (moment, cell) the share of the year's first numbers that a moment sees
    index_values: Array  # (3, value): abundance, the derivative in it, and the SD
    log_q: Array  # (index,)
    cells: Array  # (row, cell)
    points: Array  # (row, point)
    system: Array  # (gear, gear + 3)


class Report(NamedTuple):
    """What an evaluation also fills if it is asked to."""

    annual: Array  # (year, column) as in a `Trajectory`
    abundance: Array  # (year, index)
    sampled: Array  # (sample, point) the fish that each was drawn from; may have no samples


class Target(NamedTuple):
    """Everything that the density needs."""

    parameters: Parameters
    life: Life
    births: Births
    gear: Gear
    to_ages: Keys  # (key, cell, point): the share of a cell at each length, or that x weight
    to_lengths: Keys  # Their transposes.
    fishery: Fishery
    start: Start
    indices: Indices
    lengths: Lengths
    work: Work
    report: Report
    memory: Array  # (n, lane), of which the arrays of `work` and `report` that have lanes are parts


class Outcomes(NamedTuple):
    """What is kept of an evaluation at some points. Each array is (point, n)."""

    totals: Array  # The log density, the infeasibility and the log depletion.
    gradient: Array
    picked: Array  # Chosen rows of `Target.memory`.
