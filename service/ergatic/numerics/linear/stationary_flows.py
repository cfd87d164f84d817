"""The stationary flows of a large irreducible chain, with an error that does not rest on a small step.

The error is either proved (see `certificate`) or measured: the answer is disturbed at random, the iteration
runs again, and the two answers are compared. A part of the chain too slow for the iteration to notice keeps
its share of the disturbance, so that the answers then disagree and none is returned.
"""

import math
from collections.abc import Callable

import numpy as np

from ergatic import budget
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, Floats
from ergatic.numerics.linear.acceleration import NOISE, Accelerated
from ergatic.numerics.linear.blas import single_threaded_blas
from ergatic.numerics.linear.certificate import error_bound
from ergatic.numerics.linear.flows import TOP, Flows
from ergatic.numerics.linear.multilevel import Hierarchy

_LOOSEST = 1e-10
"""A looser comparison could overlook what a slow part keeps of the disturbance."""
_DISTURBANCE = 0.02
_SAFETY = 4.0
_STEPS_LEFT = 20.0
"""Added to the gap between two answers, in case their errors happen to be alike."""
_SWEEPS, _CYCLES = 120, 600
_REGROUPINGS, _ATTEMPTS, _LONGEST_TRIAL = 16, 3, 40
_SAMPLE, _ONE_SIDED = 2000, 4.0
_STALE = 1.0
"""The spread of the logarithms of the corrections after which the groups are formed anew."""


def by_sweeps(flows: Flows, values: Floats, tolerance: float) -> Accuracy | None:
    """Improves `values`. None if the chain mixes too slowly for plain sweeps."""
    target = min(tolerance, _LOOSEST) / 400
    improve = _two_sweeps(flows, values)
    if not Accelerated(improve, values).settle(target, _SWEEPS):
        return None
    bound = error_bound(flows, values, tolerance)
    if bound <= tolerance:
        return Accuracy("accelerated Gauss–Seidel", bound, "bound")
    error = _measured_error(improve, values, target, _SWEEPS)
    return Accuracy("accelerated Gauss–Seidel", error) if error <= min(tolerance, _LOOSEST) else None


def _two_sweeps(flows: Flows, values: Floats) -> Callable[[Floats], None]:
    """Both the same way if the states are fed mostly from one side, as a sweep against that does little."""
    edges = np.random.default_rng(0).integers(len(flows.sources), size=_SAMPLE, dtype=np.int32)
    sources, targets = flows.sources[edges], flows.starts.searchsorted(edges, side="right") - 1
    inflows = values[sources] * flows.rates[flows.codes[edges] if len(flows.codes) else edges]
    shares = np.minimum(inflows, values[targets]) / values[targets]
    from_below, from_above = shares[sources < targets].sum(), shares[sources > targets].sum()
    directions = from_above > _ONE_SIDED * from_below, from_below <= _ONE_SIDED * from_above

    def improve(values: Floats) -> None:
        budget.checkpoint()
        for backward in directions:
            flows.sweep(values, backward=bool(backward))

    return improve


@single_threaded_blas()
def by_aggregation(flows: Flows, values: Floats, tolerance: float) -> Accuracy | None:
    """Overwrites `values`. None if that does not converge. Rounding may make it miss the tolerance."""
    flows = flows.decoded()
    values[:] = TOP / len(values)  # Groups formed on a guess that is far too steep take long to undo.
    tolerance = min(tolerance, _LOOSEST)
    target, failures = tolerance / 300, 0
    for attempt in range(_REGROUPINGS):
        error = _aggregated(flows, values, target, trial=min(3 + attempt**2, _LONGEST_TRIAL))
        if error is None:
            continue
        failures += 1
        is_final = failures == _ATTEMPTS or target <= NOISE
        if error <= (_LOOSEST if is_final else tolerance):
            return Accuracy("multilevel aggregation", error)
        if failures == _ATTEMPTS:
            break
        if error < math.inf:
            target /= 30
    return None


def _aggregated(flows: Flows, values: Floats, target: float, trial: int) -> float | None:
    """The error reached with one set of groups. None if they no longer fit after `trial` cycles."""
    hierarchy, grouped_at = Hierarchy(flows, values), values.copy()
    iteration = Accelerated(hierarchy.cycle, values)
    is_settled = iteration.settle(target, trial)
    if not _spread(values, grouped_at) < _STALE:
        return None
    if not (is_settled or iteration.settle(target, _CYCLES)):
        return math.inf
    del iteration, grouped_at
    return _measured_error(hierarchy.cycle, values, target, _CYCLES)


def _measured_error(improve: Callable[[Floats], None], values: Floats, target: float, rounds: int) -> float:
    other = values * np.random.default_rng(0).uniform(1 - _DISTURBANCE, 1 + _DISTURBANCE, len(values))
    iteration = Accelerated(improve, other)
    if not iteration.settle(target, rounds):
        return math.inf
    # Both answers share the rounding of the rates' sums, which adds up across the chain.
    shared = EPSILON * (16 + math.sqrt(len(values)) / 4)
    return _SAFETY * _spread(values, other) + _STEPS_LEFT * iteration.steps[-1] + shared


def _spread(values: Floats, others: Floats) -> float:
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ratios = values / others
        return float(np.log(ratios.max() / ratios.min()))
