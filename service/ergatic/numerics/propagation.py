"""The distribution of a chain with constant rates at given times."""

import numpy as np

from ergatic.numerics.arrays import Floats, Rates
from ergatic.numerics.course import Propagated
from ergatic.numerics.exponential import by_squaring

__all__ = ["Propagated", "propagate"]


def propagate(
    rates: Rates,
    stay: Floats | None,
    initial: Floats,
    times: Floats,
    weights: Floats,
    tolerance: float,
    keep_states: bool = True,
) -> Propagated:
    initial, times, weights = (np.ascontiguousarray(each, dtype=float) for each in (initial, times, weights))
    result = by_squaring(rates, stay, initial, times, weights)
    return result if keep_states else result._replace(probabilities=result.probabilities[-1:])
