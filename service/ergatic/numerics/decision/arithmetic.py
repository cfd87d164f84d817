"""The linear system of a policy, in floats or in decimals of any length.

Policy iteration compares differences between the values of neighbouring states. Where rare events make the
values 1e16 times those differences, floats cannot hold them however well the system is solved. Decimals
can: they refine the float solution where that converges, and otherwise repeat the elimination.
Both kinds solve A·y = b, with A = diag(row sums + exits) − rates, to `resolution` × A⁻¹|b| in every entry.
"""

import decimal
import heapq
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ergatic import budget
from ergatic.errors import NotConverged
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, TINY, Floats, Integers, Mask, Rates
from ergatic.numerics.balance import LeakySystem
from ergatic.numerics.structure import restricted

Numbers: TypeAlias = NDArray[Any]
"""Floats, or objects that are decimals."""

SOLVE_TOLERANCE = 1e-11
_GUARD_DIGITS = 25
_ALWAYS_ELIMINATED = 30
_DECIMAL_NANOSECONDS = 300
_DECIMAL_BYTES = 200


def sums_by(groups: Integers, terms: Numbers, count: int) -> Numbers:
    if terms.dtype != object:
        return np.bincount(groups, terms, count).astype(float)
    sums = np.full(count, decimal.Decimal(0), dtype=object)
    np.add.at(sums, groups, terms)
    return sums


class Rows(NamedTuple):
    """A chain's rates as a matrix, and as entries that may repeat and have not been rounded to floats."""

    rates: Rates
    sources: Integers
    targets: Integers
    values: Numbers

    def product(self, vector: Numbers) -> Numbers:
        return sums_by(self.sources, self.values * vector[self.targets], len(vector))


class FloatSystem:
    def __init__(self, rates: Rates, exits: Floats) -> None:
        self._system = LeakySystem(rates, exits, SOLVE_TOLERANCE) if len(exits) else None
        self.accuracy = Accuracy("", EPSILON, "bound")

    @property
    def resolution(self) -> Any:
        return max(self.accuracy.error, 16 * EPSILON)

    def solve(self, gain: Numbers) -> Numbers:
        if not np.isfinite(gain).all():
            raise NotConverged("The costs of a policy overflow. Use a larger unit of cost.")
        if self._system is None or not gain.any():
            return np.zeros(len(gain))
        values, accuracy = self._system.expected(gain)
        self.accuracy = self.accuracy.beside(accuracy)
        return values


class DecimalSystem:
    def __init__(self, rows: Rows, kept: Mask, arithmetic: "Arithmetic") -> None:
        self._rates, self._exits = restricted(rows.rates, kept)
        self._lift, places, size = arithmetic.lift, np.cumsum(kept) - 1, len(self._exits)
        inner, outer = kept[rows.sources] & kept[rows.targets], kept[rows.sources] & ~kept[rows.targets]
        self._sources, self._targets = places[rows.sources[inner]], places[rows.targets[inner]]
        self._long_rates = rows.values[inner]
        self._long_exits = sums_by(places[rows.sources[outer]], rows.values[outer], size)
        self._may_refine = size > _ALWAYS_ELIMINATED
        self.resolution: Any = decimal.Decimal(10) ** -arithmetic.digits
        self.accuracy = Accuracy(f"{arithmetic.digits}-digit arithmetic", EPSILON, "bound")

    def solve(self, gain: Numbers) -> Numbers:
        if not gain.any():
            return gain.copy()
        if self._may_refine:
            with suppress(NotConverged):
                if (values := self._refined(gain)) is not None:
                    return values
            self._may_refine = False
        values = gain.copy()
        for state, _, shares, _ in self._factors:
            for source, share in shares.items():
                values[source] += share * values[state]
        for state, row, _, pivot in reversed(self._factors):
            values[state] = (values[state] + sum(rate * values[to] for to, rate in row.items())) / pivot
        return values

    @cached_property
    def _rough(self) -> FloatSystem:
        return FloatSystem(self._rates, self._exits)

    def _rough_solution(self, gain: Numbers) -> Numbers:
        unit = np.abs(gain).max() or 1
        values = self._rough.solve((gain / unit).astype(float))
        if not np.isfinite(values).all():
            raise NotConverged("The costs of a policy overflow.")
        return self._lift(values) * unit

    def _refined(self, gain: Numbers) -> Numbers | None:
        """None if the float solver is too coarse to make progress."""
        sizes = self._rough_solution(np.abs(gain))
        live = sizes > 0
        if sizes[live].min() < sizes.max() * decimal.Decimal(TINY):
            return None
        values, residual, last = gain * 0, gain, decimal.Decimal(1000)
        while last > self.resolution / 100:
            budget.reserve("Refining a policy's costs", operations=3 * _DECIMAL_NANOSECONDS * self._rates.nnz)
            correction = self._rough_solution(residual)
            change = (np.abs(correction[live]) / sizes[live]).max()
            if change > last / 100:
                return None
            values, last = values + correction, change
            flows = self._long_rates * (values[self._targets] - values[self._sources])
            residual = gain - self._long_exits * values + sums_by(self._sources, flows, len(gain))
        return values

    @cached_property
    def _factors(self) -> list[tuple[int, dict[int, Any], dict[int, Any], Any]]:
        """GTH elimination, least fill first: each state's row, its shares in other rows, and its pivot."""
        exits, factors, stored = self._long_exits.tolist(), [], 0
        rows: list[dict[int, Any]] = [{} for _ in exits]
        columns: list[set[int]] = [set() for _ in exits]
        entries = zip(self._sources.tolist(), self._targets.tolist(), self._long_rates, strict=True)
        for source, target, rate in entries:
            rows[source][target] = rows[source].get(target, 0) + rate
            columns[target].add(source)
        queue = [(0, state) for state in range(len(exits))]
        while queue:
            state = heapq.heappop(queue)[1]
            row, fill = rows[state], len(rows[state]) * len(columns[state])
            if queue and fill > queue[0][0]:
                heapq.heappush(queue, (fill, state))
                continue
            stored += len(row) + len(columns[state])
            budget.reserve(
                "Elimination in long decimals",
                operations=_DECIMAL_NANOSECONDS * (fill + 20),
                memory=_DECIMAL_BYTES * (stored + fill),
            )
            pivot = exits[state] + sum(row.values())
            shares = {source: rows[source].pop(state) / pivot for source in columns[state]}
            for source, share in shares.items():
                exits[source] += share * exits[state]
                other = rows[source]
                other.update(
                    {to: other.get(to, 0) + share * rate for to, rate in row.items() if to != source}
                )
            for target in row:
                columns[target] = (columns[target] | columns[state]) - {state, target}
            factors.append((state, row, shares, pivot))
        return factors


class Arithmetic:
    """Floats if `digits` is 0, and otherwise decimals. Compute within `active()`."""

    def __init__(self, digits: int) -> None:
        self.digits = digits
        self._context = decimal.Context(digits + _GUARD_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)

    @contextmanager
    def active(self) -> Iterator[None]:
        with decimal.localcontext(self._context), np.errstate(all="ignore"):
            yield

    def lift(self, values: Floats) -> Numbers:
        if not self.digits:
            return values
        budget.reserve(
            "Long decimals", operations=2000 * len(values), memory=4 * _DECIMAL_BYTES * len(values)
        )
        return np.array([self._context.create_decimal_from_float(each) for each in values.tolist()], object)

    def system(self, rows: Rows, kept: Mask) -> FloatSystem | DecimalSystem:
        """That of the kept states, whose exits lead to the others."""
        return DecimalSystem(rows, kept, self) if self.digits else FloatSystem(*restricted(rows.rates, kept))
