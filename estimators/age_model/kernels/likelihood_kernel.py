"""The costs of the indices and of the lengths, as in docs/integrated.md, and their derivatives."""

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import (
    ABUNDANCE,
    BY_ABUNDANCE,
    SD,
    Indices,
    Keys,
    Lengths,
    Work,
)
from estimators.age_model.kernels.maths_kernel import TINY, add, clear, log_rising, multiply
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import load, log, log1p, maximum, spread, store


@subroutine
def fit_indices(indices: Indices, work: Work) -> None:
    """From the abundance behind each value, fill q, the costs, and the derivatives in abundance.

    Unless it has a slot, log q is the mean of log(index / abundance), weighted by 1 / SD^2.
    """
    rows, values, by_values = work.index_values, work.values[at.VALUE], work.values[at.BY_VALUE]
    for index in range(len(indices.series)):
        own, freedom = indices.series[index], indices.degrees_of_freedom[index]
        first, end, weight = (
            own[at.FIRST_VALUE],
            own[at.END_VALUE],
            work.weights[own[at.INDEX_COST]],
        )
        if first == end:
            continue
        precision, log_q = spread(0.0), spread(0.5 * (end - first) * own[at.BIAS_ADJUSTED])
        for n in range(first, end):
            sd = indices.sd[n] + load(values, own[at.EXTRA_SD])
            ratio = indices.logs[n] - log(load(rows, (ABUNDANCE, n)))
            store(rows, (SD, n), sd)
            store(rows, (BY_ABUNDANCE, n), ratio)
            precision, log_q = precision + 1.0 / (sd * sd), log_q + ratio / (sd * sd)
        is_free = own[at.Q] == at.NONE
        log_q = log_q / precision if is_free else log(load(values, own[at.Q]))
        store(work.log_q, index, log_q)

        cost = by_log_q = by_sd = spread(0.0)
        for second_pass in range(2):  # The second needs the derivative in q, from the first.
            for n in range(first, end):
                per_sd = 1.0 / load(rows, (SD, n))
                score = (load(rows, (BY_ABUNDANCE, n)) - log_q) * per_sd
                square = score * score
                pull = (freedom + 1.0) / (freedom + square) if freedom else spread(1.0)
                by_ratio = weight * pull * score * per_sd
                if not second_pass:
                    misfit = (freedom + 1.0) * log1p(square / freedom) if freedom else square
                    cost += 0.5 * misfit - log(per_sd)
                    by_log_q -= by_ratio
                    continue
                by_sd += weight * (1.0 - pull * square) * per_sd
                if is_free:
                    share = per_sd * per_sd / precision
                    by_ratio += by_log_q * share
                    by_sd -= 2.0 * by_log_q * share * score
                    by_sd -= (work.weights[at.JACOBIAN] if weight else 0.0) * share * per_sd
                store(rows, (BY_ABUNDANCE, n), -by_ratio / load(rows, (ABUNDANCE, n)))
        store(work.costs, own[at.INDEX_COST], cost)
        add(by_values, own[at.EXTRA_SD], by_sd)
        if not is_free:
            add(by_values, own[at.Q], by_log_q / load(values, own[at.Q]))
        elif weight:  # What integrating over a flat log q leaves.
            add(work.costs, at.JACOBIAN, 0.5 * log(precision))


@subroutine
def _fit_sample(lengths: Lengths, sample: int, work: Work) -> None:
    """Add one sample's cost, and its derivatives in its profile and in the fish at length."""
    own, points = lengths.samples[sample], work.points
    size, added = lengths.numbers[sample, at.SIZE], lengths.numbers[sample, at.ADDED_SHARE]
    expected, by_expected = points[at.EXPECTED], points[at.BY_EXPECTED]
    at_length, profile = points[at.AT_LENGTH], work.profiles[own[at.SAMPLE_PROFILE]]
    bins, weight = own[at.BINS], work.weights[own[at.LENGTH_COST]]
    for n in range(bins):
        store(expected, n, spread(0.0))
    everything = spread(TINY)
    entries = lengths.entries[own[at.FIRST_ENTRY] : own[at.END_ENTRY]]
    entry_shares = lengths.entry_shares[own[at.FIRST_ENTRY] : own[at.END_ENTRY]]
    observed, has_theta = lengths.observed[own[at.FIRST_BIN] :], own[at.THETA] != at.NONE
    for entry in range(len(entries)):
        point = entries[entry, 0]
        fish = entry_shares[entry] * load(profile, point) * load(at_length, point)
        add(expected, entries[entry, 1], fish)
        everything += fish

    rescaling = 1.0 / (1.0 + bins * added)
    per_fish = rescaling / everything
    cost = by_beta = mean_slope = beta = spread(0.0)
    if has_theta:
        beta = size * load(work.values, (at.VALUE, own[at.THETA]))
        cost, by_beta = log_rising(beta, size)
    # Most bins are empty, and so have one count. Those of a run share a logarithm.
    longest_run = 16 if added > 1e-15 else 3  # The product must not underflow.
    run_count, product, length = 0.0, spread(1.0), 0
    for n in range(bins):
        count = size * observed[n]
        share = maximum(load(expected, n) * per_fish + added * rescaling, TINY)
        if not has_theta:
            if count != run_count or length == longest_run:
                if run_count:
                    cost -= run_count * log(product)
                run_count, product, length = count, spread(1.0), 0
            product, length, by_share = product * share, length + 1, -count / share
        else:
            rising, rising_slope = log_rising(maximum(beta * share, TINY), count)
            cost, by_share = cost - rising, -beta * rising_slope
            by_beta -= share * rising_slope
        store(by_expected, n, by_share)
        mean_slope += by_share * load(expected, n)
    add(work.costs, own[at.LENGTH_COST], cost - run_count * log(product))
    if not work.switches[at.WITH_GRADIENT]:
        return

    if has_theta:
        add(work.values, (at.BY_VALUE, own[at.THETA]), weight * size * by_beta)
    mean_slope, per_fish = mean_slope / everything, weight * per_fish
    by_at_length, by_profile = points[at.BY_AT_LENGTH], work.by_profiles[own[at.SAMPLE_PROFILE]]
    for entry in range(len(entries)):
        point, slope = entries[entry, 0], load(by_expected, entries[entry, 1])
        by_fish = entry_shares[entry] * per_fish * (slope - mean_slope)
        add(by_at_length, point, by_fish * load(profile, point))
        add(by_profile, point, by_fish * load(at_length, point))


@subroutine
def fit_view(
    lengths: Lengths, view: int, to_ages: Keys, to_lengths: Keys, sampled: Array, work: Work
) -> None:
    """Fit the samples of one view of the fish in `OTHER`, and add to their derivatives."""
    own, cells, points = lengths.views[view], work.cells, work.points
    by_age, selected = work.shapes[own[at.VIEW_SHAPE]], cells[at.ONE]
    for cell in range(len(selected)):
        store(selected, cell, load(cells, (at.OTHER, cell)) * load(by_age, cell))
    multiply(to_lengths, own[at.VIEW_KEY], selected, points[at.AT_LENGTH])
    clear(points[at.BY_AT_LENGTH])
    for sample in range(own[at.FIRST_SAMPLE], own[at.END_SAMPLE]):
        if work.weights[lengths.samples[sample, at.LENGTH_COST]] or len(sampled):
            _fit_sample(lengths, sample, work)
        if len(sampled):
            profile = work.profiles[lengths.samples[sample, at.SAMPLE_PROFILE]]
            for point in range(len(profile)):
                fish = load(profile, point) * load(points, (at.AT_LENGTH, point))
                store(sampled, (sample, point), fish)
    if work.switches[at.WITH_GRADIENT]:
        multiply(to_ages, own[at.VIEW_KEY], points[at.BY_AT_LENGTH], selected)
        for cell in range(len(selected)):
            by_selected = load(selected, cell)
            add(cells, (at.BY_SEEN, cell), by_selected * load(by_age, cell))
            by_shape = by_selected * load(cells, (at.OTHER, cell))
            add(work.by_shapes, (own[at.VIEW_SHAPE], cell), by_shape)
