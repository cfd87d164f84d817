"""The two linear systems of a chain with constant rates."""

from typing import NamedTuple

import numpy as np

from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, Floats, Rates
from ergatic.numerics.compiled import kernel


class Solved(NamedTuple):
    values: Floats
    accuracy: Accuracy


@kernel
def _eliminate(matrix: Floats, exits: Floats) -> None:
    size = len(exits)
    for k in range(size):
        pivot = exits[k]
        for j in range(k + 1, size):
            pivot += matrix[k, j]
        matrix[k, k] = pivot
        for i in range(k + 1, size):
            share = matrix[i, k] / pivot
            if share:
                exits[i] += share * exits[k]
                for j in range(k + 1, size):
                    matrix[i, j] += share * matrix[k, j]


@kernel
def _solve(matrix: Floats, values: Floats) -> None:
    size = len(values)
    for k in range(size):
        for i in range(k):
            values[k] += values[i] * matrix[i, k]
        values[k] /= matrix[k, k]
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            values[k] += values[i] * matrix[i, k] / matrix[k, k]


class LeakySystem:
    def __init__(self, rates: Rates, exits: Floats, tolerance: float) -> None:
        self._matrix = rates.toarray()
        _eliminate(self._matrix, np.array(exits, dtype=float))
        self._accuracy = Accuracy("GTH elimination", EPSILON * (4 + len(exits)))

    def occupancy(self, entry: Floats) -> Solved:
        values = np.array(entry, dtype=float)
        _solve(self._matrix, values)
        return Solved(values, self._accuracy)

    def expected(self, gain: Floats) -> Solved:
        values = np.array(gain, dtype=float)
        _solve(self._matrix.T.copy(), values)
        return Solved(values, self._accuracy)


def stationary_vector(rates: Rates, tolerance: float) -> Solved:
    dense = rates.toarray()
    values, accuracy = LeakySystem(rates[1:, 1:], dense[1:, 0], tolerance).occupancy(dense[0, 1:])
    values = np.concatenate(([1.0], values))
    return Solved(values / values.sum(), accuracy)
