"""Transients of a sparse chain, one step of P = I + Q/q at a time, where q is the largest exit rate.

p(t) = Σ Poisson(k; qt) p(0) Pᵏ, and in discrete time just p(0) Pᵗ. One pass over k serves all times. No term
is negative, so each state keeps its relative accuracy; rounding adds up to one unit of precision a step. The sum
ends when the bound on its tail is small beside every result, however tiny that result is.
"""

import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ergatic import budget
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, TINY, Floats, Integers, Rates
from ergatic.numerics.compiled import kernel
from ergatic.numerics.course import Propagated, check_finite
from ergatic.numerics.exponential import fastest_rate

_NEGLIGIBLE = 1e-305
"""Smaller numbers are dropped: they would soon be denormal, which is slow."""
_LOG_NEGLIGIBLE = -700.0
_BLOCK_VALUES = 2**21
_EDGES_A_THREAD = 250_000
_TAIL_SHARE = 1e-3


class Block(NamedTuple):
    """Successive vectors p Pᵏ, which are zero outside `window`."""

    first: int
    window: slice
    vectors: Floats


def step_count(mean: float, is_discrete: bool) -> float:
    """About how many steps it takes to cover this mean number of jumps."""
    return mean if is_discrete else mean + 9 * math.sqrt(mean) + 20


def can_step(steps: float, tolerance: float) -> bool:
    """Whether the rounding of so many steps stays within the tolerance."""
    return 1.3 * EPSILON * steps < tolerance


def step_cost(rates: Rates, columns: int) -> float:
    """In nanoseconds."""
    return float(4000 + len(rates.data) + rates.shape[0] * (2 + columns / 4))


class Stepper:
    """A chain laid out for repeated products with a row vector."""

    def __init__(self, rates: Rates, stay: Floats | None) -> None:
        size, edges = rates.shape[0], len(rates.data)
        budget.reserve("Uniformisation", operations=10 * edges, memory=12 * edges + 120 * size)
        self.rates, self.stay = rates, stay
        self.exit_rates: Floats = rates @ np.ones(size)
        self.rate = fastest_rate(rates, stay) or 1.0
        if stay is None:
            # The margin keeps P aperiodic, and its diagonal free of cancellation.
            self.rate *= 1 + 1 / 64
        self._diagonal = 1 - self.exit_rates / self.rate if stay is None else stay
        columns = rates.tocsc()
        # Unsigned indices spare the compiled loop a test for negative ones.
        self._starts = columns.indptr.astype(np.int32, copy=False).view(np.uint32)
        self._sources = columns.indices.astype(np.int32, copy=False).view(np.uint32)
        self._chances = np.divide(columns.data, self.rate, out=columns.data)
        self._reach = _longest_jump(self._starts, self._sources)

    def blocks(self, initial: Floats, length: int) -> Generator[Block, None, None]:
        """The vectors for k = 0, 1, …, `length` at a time. Each block overwrites the one before."""
        size = len(initial)
        vectors = np.zeros((length + 1, size))
        vectors[0] = initial
        first, low, high = 0, 0, size
        with ThreadPoolExecutor(budget.current().threads) as pool:
            while True:
                low, high = self._window(vectors, low, high)
                own, *others = self._shares(low, high)
                for before, after in pairwise(vectors):
                    layout = self._starts, self._sources, self._chances, self._diagonal, before, after
                    running = [pool.submit(_pull, *layout, *share) for share in others]
                    _pull(*layout, *own)
                    for future in running:
                        future.result()
                yield Block(first, slice(low, high), vectors[:length, low:high])
                vectors[0, low:high] = vectors[length, low:high]
                first += length

    def vectors(self, initial: Floats, count: int) -> Floats:
        """p Pᵏ for k < count."""
        budget.reserve(
            "Stepping", operations=count * step_cost(self.rates, 0), memory=16 * count * len(initial)
        )
        vectors = np.zeros((count, len(initial)))
        with closing(self.blocks(initial, count)) as blocks:
            block = next(blocks)
            vectors[:, block.window] = block.vectors
        return vectors

    def _window(self, vectors: Floats, low: int, high: int) -> tuple[int, int]:
        """The states that the next block can reach. On a long thin chain they are few."""
        margin = (len(vectors) - 1) * self._reach
        is_occupied = vectors[0, low:high] != 0
        new_low = max(low + int(is_occupied.argmax()) - margin, 0)
        new_high = min(high - int(is_occupied[::-1].argmax()) + margin, vectors.shape[1])
        vectors[:, low:new_low] = vectors[:, new_high:high] = 0
        return new_low, new_high

    def _shares(self, low: int, high: int) -> list[tuple[int, int]]:
        """Ranges of states with equal numbers of transitions, one a thread."""
        first, last = int(self._starts[low]), int(self._starts[high])
        count = max(1, min(budget.current().threads, (last - first) // _EDGES_A_THREAD))
        cuts = [
            int(self._starts.searchsorted(np.uint32(first + (last - first) * k // count)))
            for k in range(1, count)
        ]
        return list(pairwise([low, *cuts, high]))


def by_uniformisation(
    stepper: Stepper,
    initial: Floats,
    times: Floats,
    weights: Floats,
    tolerance: float,
    keep_states: bool,
    every_state: bool,
) -> Propagated:
    """With `every_state`, the sum goes on until the smallest probability has converged too."""
    size, columns = weights.shape
    is_discrete = stepper.stay is not None
    sums = _Sums(times * stepper.rate, is_discrete, size, columns, keep_states)
    steps = step_count(sums.means[-1], is_discrete)
    length = int(min(max(8, _BLOCK_VALUES // max(size, len(times))), 64, steps + 1))
    largest = np.abs(weights).max(axis=0)
    with closing(stepper.blocks(initial, length)) as blocks, np.errstate(over="ignore", invalid="ignore"):
        for block in blocks:
            budget.reserve("Uniformisation", operations=length * step_cost(stepper.rates, columns))
            sums.add(block, weights[block.window])
            budget.checkpoint(min(block.first / (steps + 1), 1.0))
            truncation = sums.truncation(block.first + length, largest, every_state)
            if truncation <= max(_TAIL_SHARE * tolerance, EPSILON):
                break
        totals = sums.totals[:, None]
        accumulated = sums.accumulated / totals / stepper.rate
    check_finite(accumulated)
    sums.probabilities /= totals[-len(sums.probabilities) :]
    error = truncation + EPSILON * (16 + block.first + length)
    accuracy = Accuracy("repeated steps" if is_discrete else "uniformisation", error)
    return Propagated(sums.probabilities, sums.observed / totals, accumulated, accuracy)


class _Sums:
    """For each time, the sums over k so far. They are divided by `totals`, the sum of the weights, at the end."""

    def __init__(self, means: Floats, is_discrete: bool, size: int, columns: int, keep_states: bool) -> None:
        rows = len(means) if keep_states else 1
        budget.reserve("The transient", memory=16 * (rows * size + 2 * len(means) * columns))
        self.means, self._is_discrete = means, is_discrete
        self.probabilities = np.zeros((rows, size))
        self.observed, self.accumulated = np.zeros((2, len(means), columns))
        self.totals, self._next_weights = np.zeros((2, len(means)))
        self._gathered = np.zeros(columns)
        self._active = slice(0, 0)

    def add(self, block: Block, weights: Floats) -> None:
        shares = self._shares(block.first, len(block.vectors))
        active = self._active
        series = block.vectors @ weights
        running = np.cumsum(np.vstack([self._gathered, series]), axis=0)
        self._gathered = running[-1]
        self.totals[active] += shares.sum(axis=1)
        self.observed[active] += shares @ series
        self.accumulated[active] += shares @ running[:-1]
        rows, kept = self._kept()
        self.probabilities[rows, block.window] += shares[kept] @ block.vectors

    def truncation(self, done: int, largest: Floats, every_state: bool) -> float:
        """A bound on the relative error of ending after `done` terms. `largest` is each column's largest weight."""
        if done <= self.means[-1]:
            return math.inf
        means = self.means[self._active]
        decline = 1 - means / (done + 1)
        tails = self._next_weights[self._active] / decline
        if not tails.any():
            return 0.0
        # What has been gathered by step k is at most k times the largest weight.
        smallest = np.minimum(
            np.abs(self.observed[self._active]),
            np.abs(self.accumulated[self._active]) / (done + 1 / decline)[:, None],
        )
        worst = float(
            np.max(
                tails[:, None] * largest / np.maximum(smallest, TINY * largest + _NEGLIGIBLE),
                initial=tails.max(),
            )
        )
        if every_state:
            rows, kept = self._kept()
            worst = np.max(
                tails[kept] / np.maximum(self.probabilities[rows].min(axis=1), TINY), initial=worst
            )
        return worst

    def _shares(self, first: int, length: int) -> Floats:
        """The weights of these steps, for the times that give them any."""
        spread = 0 if self._is_discrete else 40 * math.sqrt(first + length)
        lowest = first - spread
        highest = first + length + (0 if self._is_discrete else spread + 800)
        self._active = slice(*self.means.searchsorted([lowest, highest]).tolist())
        means = self.means[self._active]
        if self._is_discrete:
            return np.equal.outer(means, np.arange(first, first + length)).astype(float)
        return _poisson(means, first, length, self._next_weights[self._active])

    def _kept(self) -> tuple[slice, slice]:
        """The active times whose states are kept: as rows of `probabilities`, and among the active."""
        skipped = len(self.means) - len(self.probabilities)
        start, stop = max(self._active.start, skipped), max(self._active.stop, skipped)
        return slice(start - skipped, stop - skipped), slice(start - self._active.start, None)


@kernel
def _pull(
    starts: Integers,
    sources: Integers,
    chances: Floats,
    diagonal: Floats,
    before: Floats,
    after: Floats,
    low: int,
    high: int,
) -> None:
    one = np.uint64(1)
    for state in range(np.uint64(low), np.uint64(high)):
        total = 0.0
        for edge in range(np.uint64(starts[state]), np.uint64(starts[state + one])):
            total += chances[edge] * before[sources[edge]]
        total += diagonal[state] * before[state]
        after[state] = total if total > _NEGLIGIBLE else 0.0


@kernel
def _longest_jump(starts: Integers, sources: Integers) -> int:
    longest = 0
    for state in range(len(starts) - 1):
        for edge in range(starts[state], starts[state + 1]):
            longest = max(longest, abs(state - int(sources[edge])))
    return longest


@kernel
def _poisson(means: Floats, first: int, length: int, next_weights: Floats) -> Floats:
    """Poisson weights by recurrence from the first that is not negligible, so right up to a common factor."""
    shares = np.zeros((len(means), length))
    for row in range(len(means)):
        mean, weight = means[row], next_weights[row]
        for place in range(length):
            count = first + place
            if weight == 0.0 and count <= mean:
                logarithm = -mean + (count * math.log(mean) - math.lgamma(count + 1.0) if count else 0.0)
                weight = math.exp(logarithm) if logarithm > _LOG_NEGLIGIBLE else 0.0
            shares[row, place] = weight
            weight *= mean / (count + 1)
            if weight < _NEGLIGIBLE:
                weight = 0.0
        next_weights[row] = weight
    return shares
