"""The variance of a first-passage time, also where it is tiny beside the square of the mean."""

import math
from contextlib import suppress
from typing import NamedTuple

from ergatic.chain.chain import Chain
from ergatic.engines.solve.constant_passage import Passage
from ergatic.engines.solve.observables import is_constant
from ergatic.engines.solve.passage import first_passage
from ergatic.errors import NotConverged
from ergatic.numerics.arrays import Mask

_MILD = 4
"""A second moment up to this many times the variance gains little from being taken about the mean."""


class Variance(NamedTuple):
    value: float
    error: float
    """Absolute."""


def variance_of(passage: Passage, chain: Chain, target: Mask, tolerance: float) -> Variance:
    """`passage` is certain and has its moments. The value is not finite if the second of them is not."""
    mean, second = passage.time_outside, passage.moments.second
    if passage.exact_variance is not None:
        return Variance(passage.exact_variance, 0.0)
    if not math.isfinite(second):
        return Variance(second, 0.0)
    plain = Variance(max(second - mean * mean, 0.0), passage.accuracy.error * second)
    cancels = plain.error > tolerance * plain.value and second > _MILD * plain.value
    if cancels and not is_constant(chain, ()):
        with suppress(NotConverged):
            centred = first_passage(chain, target, tolerance, with_moments=True, origin=mean)
            value = centred.moments.second + float(chain.initial_distribution()[target].sum()) * mean * mean
            error = centred.accuracy.error * (value + centred.moments.cancelled)
            error += (passage.accuracy.error * mean) ** 2
            if error < plain.error:
                return Variance(max(value, 0.0), error)
    return plain
