"""Transients of a large stiff chain by the shift-and-invert Arnoldi method.

R = (I − hQ)⁻¹, with h a fraction of the horizon, shrinks the fast modes to nothing and keeps the slow ones apart,
so a few vectors p, pR, pR², … span the whole transient, however large rate × time is. Each product with R is a
`LeakySystem` solve, which keeps rates of 1e-17 beside 1.

The error is an estimate: the change over the last vectors added, plus the effect of the solves' own errors. It is
relative for the observed and accumulated columns. For single states it is relative to their total.
"""

import math
from typing import NamedTuple

import numpy as np

from ergatic import budget
from ergatic.numerics import ritz
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, TINY, Floats
from ergatic.numerics.balance import LeakySystem
from ergatic.numerics.course import Propagated
from ergatic.numerics.modes import Coefficients, Columns, Draining

_METHOD = "rational Krylov (single states to absolute accuracy)"
_SHIFTS_A_SPAN = 10
_AIMED_RANGE = 16
"""A basis is grown for the times within this factor of the last one."""
_TRUSTED_RANGE = 256
_SOLVE_SHARE = 1 / 200
_MOST_VECTORS = 100
_BASIS_BYTES = 2**31
_SAMPLED_TIMES = 6
_PATIENCE = 5
_RARE = 1e-3


class Miss(NamedTuple):
    """Why the last time could not be had."""

    error: float
    may_oscillate: bool
    """True if a fast oscillation may last until then. No implicit method can follow one."""


class _Assessment(NamedTuple):
    """The coefficients, and three kinds of error, each for every time."""

    coefficients: Coefficients
    change: Floats
    noise: Floats
    oscillation: Floats

    @property
    def errors(self) -> Floats:
        return self.change + self.noise + self.oscillation


class Resolvent:
    """Products with R = (I − hQ)⁻¹ on the live states."""

    def __init__(self, chain: Draining, shift: float, tolerance: float, is_discrete: bool) -> None:
        self.shift, self.is_discrete = shift, is_discrete
        self._system = LeakySystem(chain.rates, chain.exits + 1 / shift, tolerance)

    def forward(self, vector: Floats) -> tuple[Floats, float]:
        """vector · R, and its error relative to |vector| · R."""
        values, accuracy = self._system.occupancy(vector)
        return values / self.shift, accuracy.error + 4 * EPSILON

    def backward(self, column: Floats) -> Floats:
        return self._system.expected(column).values / self.shift


def by_krylov(
    chain: Draining,
    is_discrete: bool,
    initial: Floats,
    times: Floats,
    weights: Floats,
    tolerance: float,
    keep_states: bool,
) -> Propagated | Miss:
    """The last time, and as many before it as come out right in the same basis."""
    # The mass of the live states and that of the absorbing ones are always watched.
    masses = np.zeros((len(weights), 2))
    masses[chain.live, 0] = masses[chain.absorbing, 1] = 1
    columns = chain.columns(np.hstack([masses, np.abs(weights)]))
    resolvent = Resolvent(chain, times[-1] / _SHIFTS_A_SPAN, tolerance * _SOLVE_SHARE, is_discrete)
    mass = initial[chain.live].sum()
    aimed = times[times >= times[-1] / _AIMED_RANGE]
    arnoldi = _grown(resolvent, initial[chain.live] / mass, columns, aimed, tolerance)
    times = times[times >= times[-1] / _TRUSTED_RANGE]
    assessment = arnoldi.assess(times)
    first = int(np.flatnonzero(assessment.errors > tolerance).max(initial=-1)) + 1
    if first == len(times):
        return Miss(float(assessment.errors[-1]), bool(assessment.oscillation[-1] > tolerance))
    coefficients = Coefficients(*(each[first:] for each in assessment.coefficients))
    accuracy = Accuracy(_METHOD, float(assessment.errors[first:].max()))
    return chain.expanded(
        initial, times[first:], weights, arnoldi.vectors(mass), coefficients, accuracy, keep_states
    )


def _grown(
    resolvent: Resolvent, start: Floats, columns: Columns, times: Floats, tolerance: float
) -> "_Arnoldi":
    """A first, short basis is enough for a chain with few slow modes.

    For any other it shows where the probability will go, so that a second one can weigh the states better.
    """
    first = resolvent.forward(start)
    typical = np.maximum(start, first[0] / (first[0].sum() or 1))
    sample = times[np.unique(np.geomspace(1, len(times), _SAMPLED_TIMES).round().astype(int) - 1)]
    arnoldi = _Arnoldi(resolvent, start, first, _scale(resolvent, typical, columns), columns, _SHIFTS_A_SPAN)
    if not arnoldi.grow(sample, tolerance):
        scale = _scale(resolvent, np.maximum(typical, arnoldi.envelope()), columns)
        capacity = min(_MOST_VECTORS, max(2 * _SHIFTS_A_SPAN, _BASIS_BYTES // (8 * len(start))))
        arnoldi = _Arnoldi(resolvent, start, first, scale, columns, capacity)
        arnoldi.grow(sample, tolerance)
    return arnoldi


def _scale(resolvent: Resolvent, typical: Floats, columns: Columns) -> Floats:
    """A state counts by its share of the probability, and by its share of each rare column's future value."""
    weights = np.hstack(columns)
    levels, largest = typical @ weights, weights.max(axis=0)
    is_rare = (levels < _RARE * largest) & (levels > TINY * largest)
    importance = np.ones(len(typical))
    if is_rare.any():
        gain = (weights[:, is_rare] / levels[is_rare]).sum(axis=1)
        importance += gain + resolvent.backward(gain)
    return np.asarray(np.sqrt(np.maximum(typical, TINY)) / np.sqrt(importance))


class _Arnoldi:
    """A basis that is orthonormal once each state is divided by its `scale`.

    `first` is start · R. `columns` are not negative, and the first of them is all ones.
    """

    def __init__(
        self,
        resolvent: Resolvent,
        start: Floats,
        first: tuple[Floats, float],
        scale: Floats,
        columns: Columns,
        capacity: int,
    ) -> None:
        budget.reserve("The Krylov basis", memory=16 * len(start) * (capacity + 4))
        self._resolvent, self._columns = resolvent, columns
        self._scale = scale * np.linalg.norm(start / scale)
        self._basis = np.empty((capacity + 1, len(start)))
        self._hessenberg = np.zeros((capacity + 1, capacity))
        self._seen, self._sizes = np.zeros((2, 2, capacity + 1, columns.own.shape[1]))
        self._solve_errors = np.zeros(capacity)
        self._count, self._is_complete = 0, False
        self._store(start / self._scale)
        self._absorb(*first)

    def grow(self, times: Floats, tolerance: float) -> bool:
        """Add vectors until more cannot help. True if these times are then within the tolerance."""
        least, least_at = math.inf, 0
        while True:
            is_last = self._is_complete or self._count == len(self._solve_errors)
            # A check costs more than a solve of a thin chain, so a large basis is checked less often.
            if is_last or self._count % (1 + self._count // 16) == 0:
                _, change, noise, oscillation = self.assess(times)
                change = change + oscillation
                if change.max() < least / 2:
                    least, least_at = change.max(), self._count
                is_stuck = (
                    self._count > least_at + _PATIENCE
                    and least < 1e-3
                    and (change <= noise + tolerance).all()
                )
                if is_last or is_stuck or change.max() <= tolerance / 30:
                    return bool((change + noise <= tolerance).all())
            budget.checkpoint()
            self._absorb(*self._resolvent.forward(self._basis[self._count] * self._scale))

    def envelope(self) -> Floats:
        """The largest of the distributions p Rᵏ that the basis spans, in each state."""
        count = self._count
        coefficients, largest = np.eye(count + 1)[0], np.zeros(len(self._scale))
        for _ in range(count):
            coefficients = self._hessenberg[: count + 1, :count] @ coefficients[:count]
            vector = np.abs(coefficients @ self._basis[: count + 1]) * self._scale
            total = vector.sum() or 1.0
            coefficients, largest = coefficients / total, np.maximum(largest, vector / total)
        return largest

    def vectors(self, mass: float) -> Floats:
        return self._basis[: self._count] * (self._scale * mass)

    def _store(self, scaled: Floats) -> None:
        self._basis[self._count] = scaled
        vector = scaled * self._scale
        self._seen[:, self._count] = self._columns.of(vector)
        self._sizes[:, self._count] = self._columns.of(np.abs(vector))

    def _absorb(self, image: Floats, error: float) -> None:
        """Take in the image of the newest vector. Gram–Schmidt needs two passes to be orthogonal."""
        column, self._count = self._count, self._count + 1
        basis, rest = self._basis[: self._count], image / self._scale
        for _ in range(2):
            overlaps = basis @ rest
            rest -= overlaps @ basis
            self._hessenberg[: self._count, column] += overlaps
        length = self._hessenberg[self._count, column] = np.linalg.norm(rest)
        # If only the solve's own error is left, in every state, there is nothing more to find.
        self._is_complete = not length or bool(
            (np.abs(rest * self._scale) <= 2 * error * np.abs(image) + 1e-300).all()
        )
        self._solve_errors[column] = 3 * error if self._is_complete else error
        self._store(rest / (length or 1))

    def assess(self, times: Floats) -> _Assessment:
        count, shift, is_discrete = self._count, self._resolvent.shift, self._resolvent.is_discrete
        budget.reserve(
            "The transient", operations=100 * len(times) * count**2, memory=400 * len(times) * (count + 2)
        )
        seen, sizes = Columns(*self._seen[:, :count]), Columns(*self._sizes[:, :count])
        hessenberg = self._hessenberg[: count + 1, :count]
        with np.errstate(all="ignore"):
            coefficients = ritz.coefficients(hessenberg, count, shift, times, is_discrete)
            floor = TINY * np.tile(self._columns.own.max(axis=0), 2) + 1e-307
            values = np.maximum(np.hstack(seen.series(coefficients)), floor)
            change = np.zeros(len(times))
            oscillation = ritz.hidden_oscillation(
                hessenberg, self._solve_errors.max(), shift, times, is_discrete, sizes.own[:, 0]
            )
            for fewer in () if self._is_complete else (count - 1, count - 2):
                before = ritz.coefficients(hessenberg, fewer, shift, times, is_discrete)
                moved = Coefficients(*np.subtract(coefficients, before))
                change = np.maximum(change, (np.abs(np.hstack(seen.series(moved))) / values).max(axis=1))
                change = np.maximum(change, np.abs(moved.values) @ sizes.own[:, 0])
            errors = Coefficients(*(np.abs(coefficients) * self._solve_errors[:count]))
            # An error in R is met once for each shift in the time, and once for each factor e of decay.
            repeats = 1 + times / shift - np.log(np.minimum(values[:, 0], 1))
            noise = repeats * (np.hstack(sizes.series(errors)) / values).max(axis=1)
        return _Assessment(
            coefficients, *np.nan_to_num([change, noise, oscillation], nan=1e300, posinf=1e300)
        )
