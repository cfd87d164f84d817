"""An irreducible chain stored by incoming transitions, and the Gauss–Seidel sweep of its balance equations.

Each state's rates are scaled by a power of two so that they sum to about 1. The unknown is then the flow
through the state, held between `FLOOR` and about `TOP`: every state is fed a flow of `FLOOR`, which keeps it
positive. A flow under `NEGLIGIBLE` is therefore only an upper bound, and the others are not disturbed.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32

from ergatic import budget
from ergatic.numerics.arrays import TINY, Floats, Integers
from ergatic.numerics.compiled import kernel
from ergatic.numerics.linear.wide import summed
from ergatic.numerics.structure import Rows

TOP, NEGLIGIBLE, FLOOR = 1e250, 1e-200, 1e-250
LONG_ROW = 64
"""Longer sums are compensated, so that none has more rounding errors than this."""
NO_STATE = -1


class OutOfRange(ArithmeticError):
    """The rates or flows lie too far apart for iteration in plain floats."""


class Flows(NamedTuple):
    starts: Integers
    sources: Integers
    rates: Floats
    totals: Floats
    """Each state's rate of leaving."""
    feed: Floats

    def sweep(self, values: Floats, *, backward: bool = False, pinned: int = NO_STATE) -> None:
        """Balances each state but the pinned one in turn, in place."""
        _sweep(*self, values, backward, pinned)

    def sweep_both_ways(self, values: Floats, pinned: int = NO_STATE) -> None:
        budget.checkpoint()
        self.sweep(values, pinned=pinned)
        self.sweep(values, backward=True, pinned=pinned)

    def first_guess(self, seed: int) -> Floats:
        values = np.zeros(len(self.totals))
        values[seed] = TOP
        self.sweep_both_ways(values, seed)
        return values


def incoming(rows: Rows, exits: Floats, entry: Floats) -> tuple[Flows, Integers]:
    """The flows, and the exponent of each state's scale.

    Unless they are empty, `exits` lead to one more state, the last, from which `entry` leads back.
    """
    size = rows.size + bool(len(exits))
    edges = len(rows.data) + np.count_nonzero(exits) + np.count_nonzero(entry)
    budget.reserve("Iteration", operations=100 * edges, memory=12 * edges + 150 * size)
    totals = np.empty(size)
    _sum_rows(rows.indptr, rows.data, exits, totals)
    starts, sources, rates = np.zeros(size + 2, np.int32), np.empty(edges, np.int32), np.empty(edges)
    with np.errstate(over="ignore"):
        totals[rows.size :] = entry.sum()
        totals, exponents = np.frexp(totals)
        _transpose(*rows, exits, entry, np.ldexp(1.0, -exponents), starts, sources, rates)
    if not (rates.min() > TINY and rates.max() <= 1 and totals.max() <= 1):
        raise OutOfRange
    return Flows(starts[:-1], sources, rates, totals, np.full(size, FLOOR)), -exponents


@kernel
def _sum_rows(starts: Integers, rates: Floats, exits: Floats, totals: Floats) -> None:
    for state in range(len(starts) - 1):
        total, lost = exits[state] if len(exits) else 0.0, 0.0
        for edge in range(starts[state], starts[state + 1]):
            total, lost = summed(total, lost, rates[uint32(edge)])
        totals[state] = total + lost


@kernel
def _transpose(
    row_starts: Integers,
    targets: Integers,
    row_rates: Floats,
    exits: Floats,
    entry: Floats,
    scales: Floats,
    starts: Integers,
    sources: Integers,
    rates: Floats,
) -> None:
    """`starts` has a spare entry, so that the counts, shifted by two, become cursors and then the starts."""
    outside = len(exits)
    for target in targets:
        starts[uint32(target + 2)] += 1
    for state in range(outside):
        starts[state + 2] += entry[state] > 0
        starts[outside + 2] += exits[state] > 0
    for state in range(2, len(starts)):
        starts[state] += starts[state - 1]
    for state in range(len(row_starts) - 1):
        for edge in range(row_starts[state], row_starts[state + 1]):
            cursor = uint32(targets[uint32(edge)] + 1)
            at = uint32(starts[cursor])
            sources[at], rates[at], starts[cursor] = state, row_rates[uint32(edge)] * scales[state], at + 1
    for state in range(outside):
        if entry[state] > 0:
            sources[starts[state + 1]], rates[starts[state + 1]] = outside, entry[state] * scales[outside]
            starts[state + 1] += 1
        if exits[state] > 0:
            sources[starts[outside + 1]], rates[starts[outside + 1]] = state, exits[state] * scales[state]
            starts[outside + 1] += 1


@kernel
def _sweep(
    starts: Integers,
    sources: Integers,
    rates: Floats,
    totals: Floats,
    feed: Floats,
    values: Floats,
    backward: bool,
    pinned: int,
) -> None:
    size = len(values)
    for step in range(size):
        state = uint32(size - 1 - step if backward else step)
        start, stop = starts[state], starts[uint32(state + 1)]
        inflow, lost = feed[state], 0.0
        if stop - start > LONG_ROW:
            for edge in range(start, stop):
                inflow, lost = summed(
                    inflow, lost, values[uint32(sources[uint32(edge)])] * rates[uint32(edge)]
                )
            inflow += lost
        else:
            for edge in range(start, stop):
                inflow += values[uint32(sources[uint32(edge)])] * rates[uint32(edge)]
        if state != pinned:
            values[state] = inflow / totals[state]
