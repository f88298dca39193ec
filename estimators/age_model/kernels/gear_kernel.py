"""From curves to what each gear catches at length and at age, and back again.

With s selectivity, r retention and d discard mortality at length, and K the age-length key:

    profile = s (c0 + c1 r + c2 d + c3 r d)
    row     = factor x a curve at age x (K @ profile)
"""

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Gear, Keys, Work
from estimators.age_model.kernels.maths_kernel import add, multiply
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import load, store


@subroutine
def run_profiles(gear: Gear, back: bool, work: Work) -> None:
    """Fill the profiles or, going back, carry their derivatives to the shapes."""
    for n in range(len(gear.profiles)):
        own, c = gear.profiles[n], gear.fates[n]
        for point in range(work.profiles.shape[1]):
            selected = load(work.shapes, (own[at.SELECTED], point))
            retained = load(work.shapes, (own[at.RETAINED], point))
            dying = load(work.shapes, (own[at.DYING], point))
            by_retained, by_dying = c[1] + c[3] * dying, c[2] + c[3] * retained
            fate = c[0] + c[2] * dying + by_retained * retained
            if back:
                by_profile = load(work.by_profiles, (n, point))
                add(work.by_shapes, (own[at.SELECTED], point), by_profile * fate)
                add(work.by_shapes, (own[at.RETAINED], point), by_profile * selected * by_retained)
                add(work.by_shapes, (own[at.DYING], point), by_profile * selected * by_dying)
            else:
                store(work.profiles, (n, point), selected * fate)


@subroutine
def run_rows(gear: Gear, to_ages: Keys, to_lengths: Keys, back: bool, work: Work) -> None:
    """Fill the rows that depend on an unknown, or go back through them."""
    at_age, by_at_age = work.cells[at.ONE], work.cells[at.OTHER]
    for n in range(len(gear.recipes)):
        own = gear.recipes[n]
        if not (own[at.IS_FITTED] or work.switches[at.WITH_REPORT]):
            continue
        multiply(to_ages, own[at.KEY], work.profiles[own[at.PROFILE]], at_age)
        for cell in range(len(at_age)):
            by_length = load(at_age, cell)
            by_age = load(work.shapes, (own[at.BY_AGE], cell))
            if back:
                by_row = gear.factors[n, cell] * load(work.by_rows, (own[at.ROW], cell))
                add(work.by_shapes, (own[at.BY_AGE], cell), by_row * by_length)
                store(by_at_age, cell, by_row * by_age)
            else:
                store(work.rows, (own[at.ROW], cell), gear.factors[n, cell] * by_age * by_length)
        if back:
            multiply(to_lengths, own[at.KEY], by_at_age, work.points[at.BY_AT_LENGTH])
            for point in range(work.profiles.shape[1]):
                by_profile = load(work.points, (at.BY_AT_LENGTH, point))
                add(work.by_profiles, (own[at.PROFILE], point), by_profile)
