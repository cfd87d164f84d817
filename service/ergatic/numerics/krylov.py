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
from scipy.linalg import schur, solve_triangular

from ergatic import budget
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, TINY, Floats
from ergatic.numerics.balance import LeakySystem
from ergatic.numerics.modes import Coefficients, Columns, Draining, follow

METHOD = "rational Krylov (single states to absolute accuracy)"
_MOST_VECTORS = 100
_BASIS_BYTES = 2**31
_SAMPLED_TIMES = 6
_RARE = 1e-3
_SLOW = 1e-3
"""Eigenvalues of R above this go first in the Schur form, which keeps the fast ones' rounding from them."""
_MANY_TURNS = 300


class Projection(NamedTuple):
    vectors: Floats
    coefficients: Coefficients
    errors: Floats
    """One a time."""

    def accuracy(self) -> Accuracy:
        return Accuracy(METHOD, float(self.errors.max()))


class Resolvent:
    """Products with R = (I − hQ)⁻¹ on the live states."""

    def __init__(self, chain: Draining, shift: float, tolerance: float) -> None:
        self.shift = shift
        self._system = LeakySystem(chain.rates, chain.exits + 1 / shift, tolerance)

    def forward(self, vector: Floats) -> tuple[Floats, float]:
        values, accuracy = self._system.occupancy(vector / self.shift)
        return values, accuracy.error + 4 * EPSILON

    def backward(self, column: Floats) -> Floats:
        return self._system.expected(column / self.shift).values


class Arnoldi:
    """A growing basis for the transient from one start. `columns` are not negative, and the first is all ones."""

    def __init__(self, resolvent: Resolvent, start: Floats, columns: Columns, is_discrete: bool) -> None:
        self._resolvent, self._is_discrete, self._columns = resolvent, is_discrete, columns
        self._capacity = min(_MOST_VECTORS, max(12, _BASIS_BYTES // (8 * len(start))))
        budget.reserve("The Krylov basis", memory=8 * len(start) * (self._capacity + 6))
        self._mass = start.sum()
        start = start / self._mass
        image, error = resolvent.forward(start)
        self._scale = self._scaling(start + image / image.sum())
        self._length = float(np.linalg.norm(start / self._scale))
        self._basis = np.empty((self._capacity + 1, len(start)))
        self._hessenberg = np.zeros((self._capacity + 1, self._capacity))
        self._solve_errors: list[float] = []
        self._seen: list[Columns] = []
        self._sizes: list[Columns] = []
        self._count, self._is_exhausted = 0, False
        self._store(start / self._scale / self._length)
        self._absorb(image / self._length, error)

    def grow(self, times: Floats, tolerance: float) -> None:
        """Add vectors until these times are within the tolerance, or more vectors cannot help."""
        sample = times[np.unique(np.geomspace(1, len(times), _SAMPLED_TIMES).round().astype(int) - 1)]
        while self._count < self._capacity and not self._is_exhausted:
            # A check costs more than a solve of a thin chain, so a large basis is checked less often.
            if self._count % (1 + self._count // 16) == 0:
                _, change, noise = self._assess(sample)
                if (change <= np.maximum(tolerance / 30, noise / 10)).all() and (change < 1e-3).all():
                    return
            budget.checkpoint()
            self._absorb(*self._resolvent.forward(self._basis[self._count] * self._scale))

    def projection(self, times: Floats) -> Projection:
        budget.reserve("The transient", operations=30 * len(times) * self._count**2, memory=300 * len(times) * self._count)
        coefficients, change, noise = self._assess(times)
        vectors = self._basis[: self._count] * (self._scale * (self._length * self._mass))
        return Projection(vectors, coefficients, change + noise)

    def _scaling(self, typical: Floats) -> Floats:
        """A state counts by its share of the probability, and by its share of each rare column's future value."""
        weights = np.hstack(self._columns)
        levels = typical @ weights
        is_rare = (levels < _RARE * weights.max(axis=0)) & (levels > TINY * weights.max(axis=0))
        importance = np.ones(len(typical))
        if is_rare.any():
            gain = (weights[:, is_rare] / levels[is_rare]).sum(axis=1)
            importance += gain + self._resolvent.backward(gain)
        return np.asarray(np.sqrt(np.maximum(typical, TINY)) / np.sqrt(importance))

    def _store(self, scaled: Floats) -> None:
        self._basis[self._count] = scaled
        vector = scaled * self._scale
        self._seen.append(self._columns.of(vector))
        self._sizes.append(self._columns.of(np.abs(vector)))

    def _absorb(self, image: Floats, error: float) -> None:
        """Take in the image of the newest vector. Gram–Schmidt needs two passes to be orthogonal."""
        column, self._count = self._count, self._count + 1
        basis, rest = self._basis[: self._count], image / self._scale
        for _ in range(2):
            overlaps = basis @ rest
            rest -= overlaps @ basis
            self._hessenberg[: self._count, column] += overlaps
        length = self._hessenberg[self._count, column] = np.linalg.norm(rest)
        # If only the solve's own error is left, in every state, the basis is complete.
        self._is_exhausted = not length or bool((np.abs(rest * self._scale) <= 2 * error * np.abs(image) + 1e-300).all())
        self._solve_errors.append(3 * error if self._is_exhausted else error)
        self._store(rest / (length or 1))

    def _assess(self, times: Floats) -> tuple[Coefficients, Floats, Floats]:
        """The coefficients, and for each time the error from the basis's end and that from the solves."""
        count = self._count
        seen, sizes = (Columns(*map(np.array, zip(*each[:count], strict=True))) for each in (self._seen, self._sizes))
        with np.errstate(all="ignore"):
            coefficients = self._coefficients(count, times)
            floor = TINY * np.tile(self._columns.own.max(axis=0), 2) / self._length + 1e-307
            values = np.maximum(np.hstack(seen.series(coefficients)), floor)
            change = np.full(len(times), 0.0 if self._is_exhausted or count > 2 else math.inf)
            for fewer in (count - 1, count - 2) if count > 2 and not self._is_exhausted else ():
                moved = Coefficients(*np.subtract(coefficients, self._coefficients(fewer, times)))
                columns = (np.abs(np.hstack(seen.series(moved))) / values).max(axis=1)
                states = np.abs(moved.values) @ sizes.own[:, 0] * self._length
                change = np.maximum(change, np.maximum(columns, states))
            errors = Coefficients(*(np.abs(coefficients) * self._solve_errors))
            repeats = 1 + times / self._resolvent.shift - np.log(np.minimum(values[:, 0] * self._length, 1))
            noise = repeats * (np.hstack(sizes.series(errors)) / values).max(axis=1)
            change += self._hidden_oscillation(times)
        return coefficients, np.nan_to_num(change, nan=math.inf), np.nan_to_num(noise, nan=math.inf)

    def _coefficients(self, count: int, times: Floats) -> Coefficients:
        """By the first `count` vectors, padded with zeros for the others."""
        shift = self._resolvent.shift
        triangle, turn, _ = schur(self._hessenberg[:count, :count], "complex", sort=lambda value: abs(value) > _SLOW)
        np.fill_diagonal(triangle, self._stabilised(triangle.diagonal()))
        identity = np.eye(count)
        generator = solve_triangular(triangle, triangle - identity, check_finite=False) / shift
        padded = np.zeros((3, len(times), self._count))
        if np.isfinite(generator).all():
            padded[:, :, :count] = follow(generator, turn[0].conj(), turn, times, self._is_discrete)
        else:
            padded[:] = math.nan
        return Coefficients(*padded)

    def _stabilised(self, values: Floats) -> Floats:
        """Rounding can carry the eigenvalue of a very fast mode past 0, where it would stand for growth."""
        shift = self._resolvent.shift
        rates = (1 - 1 / values) / shift
        grows = np.abs(1 + rates) > 1 if self._is_discrete else rates.real > 0
        least = 1 / (1 + shift) if self._is_discrete else TINY**0.25
        is_stray = (grows & (np.abs(values) < _SLOW)) | (values == 0)
        return np.where(is_stray, np.maximum(np.abs(values), least), values)

    def _hidden_oscillation(self, times: Floats) -> Floats:
        """R takes a fast oscillation for a fast decay. Count one as an error unless it has surely died out."""
        count, shift = self._count, self._resolvent.shift
        values, vectors = np.linalg.eig(self._hessenberg[:count, :count])
        rates = (1 - 1 / values) / shift
        oscillates = np.abs(rates.imag) > np.maximum(2 * np.abs(rates.real), _MANY_TURNS / times[-1])
        if not oscillates.any():
            return np.zeros(len(times))
        amplitudes = np.abs(np.linalg.lstsq(vectors, np.eye(count)[0])[0]) * self._length
        radii = self._hessenberg[count, count - 1] * np.abs(vectors[-1]) + max(self._solve_errors)
        doubts = radii / (shift * np.abs(values) ** 2)
        decays = np.log(np.abs(1 + rates)) if self._is_discrete else rates.real
        survival = np.exp(np.outer(times, np.minimum(decays + doubts, 0)))
        shares = survival * np.minimum(np.outer(times, doubts), 1)
        return np.asarray(shares[:, oscillates] @ amplitudes[oscillates])
