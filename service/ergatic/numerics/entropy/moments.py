"""Maximum entropy under bounds on expectations and on central moments.

Variance is linear in the probabilities once the mean is fixed; skewness and kurtosis are once the variance
is fixed too. Such a problem is convex and is solved at once. Any other goes to the global search.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ergatic import budget
from ergatic.numerics.arrays import EPSILON, Floats
from ergatic.numerics.entropy.bounds import Bound, Optimum, allowed_range, gathered, linear_conditions
from ergatic.numerics.entropy.conditions import Condition, Contradiction, binary_scale
from ergatic.numerics.entropy.projection import project
from ergatic.numerics.entropy.search import MomentSearch

_LARGEST_TARGET = Fraction(10**100)


def maximise_entropy(bounds: Sequence[Bound], log_prior: Floats, tolerance: float) -> Optimum:
    """All bounds on moments share one array of values. Raises Contradiction or Unsettled."""
    central = [bound for bound in bounds if bound.order > 1]
    if not central:
        return _convex(bounds, log_prior, tolerance, 0.0, 0.0)
    (mean, top_mean), (variance, top_variance) = allowed_range(bounds, 1), allowed_range(bounds, 2)
    has_shape = any(bound.order > 2 for bound in central)
    values = central[0].weights[log_prior > -np.inf]
    least, greatest = float(values.min()), float(values.max())
    if top_variance < 0 or (has_shape and (top_variance == 0 or least == greatest)):
        raise Contradiction
    if allowed_range(bounds, 4)[1] < -2 or not (mean <= greatest and top_mean >= least):
        raise Contradiction
    if mean == top_mean and (variance == top_variance or not has_shape):
        return _convex(bounds, log_prior, tolerance, mean, variance)
    if top_variance == 0 or least == greatest:
        return _best_single_value(bounds, central[0].weights, log_prior, tolerance)
    half = greatest / 2 - least / 2
    if variance > 0 and math.sqrt(variance) >= half * (1 - 2 * EPSILON):
        return _at_both_ends(bounds, central[0].weights, log_prior, tolerance)
    return MomentSearch(bounds, log_prior, tolerance).run()


def _convex(
    bounds: Sequence[Bound], log_prior: Floats, tolerance: float, mean: float, variance: float
) -> Optimum:
    conditions, owners = linear_conditions(bounds)
    for place, bound in enumerate(bounds):
        if bound.order > 1:
            scale = binary_scale(float(np.abs(bound.weights / 2 - mean / 2).max()) or 1.0)
            unit = Fraction(scale) ** -2 if bound.order == 2 else _deviation(variance, scale) ** bound.order
            for limit, side in bound.sides():
                target = (Fraction(limit) + (3 if bound.order == 4 else 0)) * unit
                target = max(-_LARGEST_TARGET, min(target, _LARGEST_TARGET))
                conditions.append(Condition(bound.weights / scale, mean / scale, side, bound.order, target))
                owners.append((place, float(min(unit, _LARGEST_TARGET**3))))
    found = project(conditions, log_prior, tolerance)
    return Optimum(found, gathered(found.multipliers, owners, len(bounds)))


def _deviation(variance: float, scale: float) -> Fraction:
    """√variance / scale, to twice the working precision."""
    root = Fraction(math.sqrt(variance))
    return (root + Fraction(variance) / root) / 2 / Fraction(scale)


def _best_single_value(
    bounds: Sequence[Bound], values: Floats, log_prior: Floats, tolerance: float
) -> Optimum:
    """A variance of zero: try the values in order of prior weight, which bounds what each can reach."""
    least, greatest = allowed_range(bounds, 1)
    distinct, places = np.unique(values, return_inverse=True)
    weights = np.bincount(places, np.exp(log_prior)) * ((distinct >= least) & (distinct <= greatest))
    best, lowest = None, math.inf
    for place in np.argsort(-weights, kind="stable"):
        budget.checkpoint()
        if weights[place] == 0 or -math.log(weights[place]) > lowest + 1e-12:
            break
        try:
            found = _convex(
                bounds, np.where(places == place, log_prior, -np.inf), tolerance, distinct[place], 0
            )
        except Contradiction:
            continue
        divergence = found.projection.divergence(log_prior)
        if best is not None and abs(divergence - lowest) <= 1e-12:
            return best._replace(is_tied=True)
        if divergence < lowest:
            best, lowest = found, divergence
    if best is None:
        raise Contradiction
    return best


def _at_both_ends(bounds: Sequence[Bound], values: Floats, log_prior: Floats, tolerance: float) -> Optimum:
    """The greatest variance there can be: half of the probability lies at each end."""
    possible = values[log_prior > -np.inf]
    least, greatest = float(possible.min()), float(possible.max())
    (variance, _), (skewness, top_skewness) = allowed_range(bounds, 2), allowed_range(bounds, 3)
    slack = min(EPSILON * max(-least, greatest), 1e-10 * (greatest - least))
    too_wide = math.sqrt(variance) > (greatest / 2 - least / 2) * (1 + 2 * EPSILON) + slack
    if too_wide or not skewness <= 0 <= top_skewness or allowed_range(bounds, 4)[0] > -2:
        raise Contradiction
    conditions, _ = linear_conditions(bounds)
    conditions += [Condition((values == end).astype(float), 0.5) for end in (least, greatest)]
    return Optimum(project(conditions, log_prior, tolerance), None)
