"""Subtraction-free elimination (Grassmann, Taksar and Heyman) of the first states of a dense front.

A front of `size` states is stored by rows of `size + 1` entries, the last being the exit rate. A pivot is
the sum of what is left of its row, never a difference, so no step cancels digits. Afterwards a pivot's
row holds shares that sum to 1, its diagonal the pivot, and its column the rates into it; the other
rows hold the chain that is left when the pivots are skipped over.

Indices in the inner loops are unsigned, because the test for a negative one stops vectorisation.
"""

import numpy as np
from numpy import uint64

from ergatic.numerics.arrays import TINY, Floats
from ergatic.numerics.linear.inner import allocating, inner
from ergatic.numerics.linear.wide import ZERO_EXPONENT, Wide, inverse, load, normal, plus, store, times

_PANEL = 48
_WIDE_PANEL = 16
_STRIP = 192
_LEAST_PRODUCT = 8000
"""Multiplications from which a call to BLAS pays."""


@inner
def eliminate_plain(front: Floats, size: int, pivots: int) -> None:
    width = size + 1
    for first in range(0, pivots, _PANEL):
        last = min(first + _PANEL, pivots)
        is_deferred = last - first > 2 and (last - first) * (size - last) ** 2 > _LEAST_PRODUCT
        for row in range(first, size):
            stop = last if is_deferred and row >= last else width
            for k in range(first, min(row, last)):
                rate = front[0, row * width + k]
                if rate != 0:
                    into, out_of = uint64(row * width), uint64(k * width)
                    for column in range(uint64(k + 1), uint64(stop)):
                        front[0, into + uint64(column)] += rate * front[0, out_of + uint64(column)]
            if row < last:
                pivot = 0.0
                for at in range(row * width + row + 1, (row + 1) * width):
                    pivot += front[0, at]
                front[0, row * width + row] = pivot
                for at in range(row * width + row + 1, (row + 1) * width):
                    if front[0, at] > 0:  # A share that underflows must stay in sight of the range check.
                        front[0, at] = max(front[0, at] / pivot, TINY / 2)
        if is_deferred:
            _update_rest(front, size, first, last)


@allocating
def _update_rest(front: Floats, size: int, first: int, last: int) -> None:
    width = size + 1
    shares = np.empty((last - first, width - last))
    for k in range(last - first):
        for column in range(width - last):
            shares[k, column] = front[0, uint64((first + k) * width + last + column)]
    for top in range(last, size, _STRIP):
        rates = np.empty((min(_STRIP, size - top), last - first))
        for row in range(len(rates)):
            for k in range(last - first):
                rates[row, k] = front[0, uint64((top + row) * width + first + k)]
        product = np.dot(rates, shares)
        for row in range(len(rates)):
            for column in range(width - last):
                front[0, uint64((top + row) * width + last + column)] += product[row, column]


@inner
def eliminate_wide(front: Floats, size: int, pivots: int) -> None:
    width = size + 1
    high, low, exponents = front[0], front[1], front[2]
    for first in range(0, pivots, _WIDE_PANEL):
        last = min(first + _WIDE_PANEL, pivots)
        for row in range(first, size):
            for k in range(first, min(row, last)):
                rate = normal(load(front, row * width + k))
                store(front, row * width + k, rate)
                if rate[0] != 0:
                    for column in range(width - k - 1):
                        i, j = uint64(row * width + k + 1 + column), uint64(k * width + k + 1 + column)
                        term = times(rate, (high[j], low[j], exponents[j]))
                        high[i], low[i], exponents[i] = plus((high[i], low[i], exponents[i]), term)
            if row < last:
                pivot: Wide = (0.0, 0.0, ZERO_EXPONENT)
                for at in range(row * width + row + 1, (row + 1) * width):
                    pivot = plus(pivot, load(front, at))
                pivot = normal(pivot)
                store(front, row * width + row, pivot)
                scale = inverse(pivot)
                for at in range(row * width + row + 1, (row + 1) * width):
                    store(front, at, normal(times(load(front, at), scale)))
