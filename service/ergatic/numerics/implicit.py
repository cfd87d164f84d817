"""Covers any set of times with Krylov bases: one for each range of times, or a march in several legs."""

from functools import reduce

import numpy as np

from ergatic.errors import NotConverged
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import TINY, Floats
from ergatic.numerics.course import Propagated, joined
from ergatic.numerics.krylov import METHOD, Arnoldi, Projection, Resolvent
from ergatic.numerics.modes import Coefficients, Draining

_SHIFTS_A_SPAN = 10
_AIMED_RANGE = 16
"""A basis is grown for the times within this factor of the last one."""
_TRUSTED_RANGE = 256
_LEGS = (3, 5, 11, 23, 47)
_SOLVE_SHARE = 1 / 200


class Implicit:
    """The transient of one chain for one set of weights."""

    def __init__(self, chain: Draining, is_discrete: bool, weights: Floats, tolerance: float, keep_states: bool) -> None:
        self._chain, self._is_discrete, self._weights = chain, is_discrete, weights
        self._tolerance, self._keep_states = tolerance, keep_states
        # The mass of the live states and that of the absorbing ones are always watched.
        watched = np.zeros((len(weights), 2))
        watched[chain.live, 0] = watched[chain.absorbing, 1] = 1
        self._columns = chain.columns(np.hstack([watched, np.abs(weights)]))
        self._resolvent: Resolvent | None = None

    def at_once(self, initial: Floats, times: Floats) -> Propagated:
        """Every time straight from the start. `times` are positive. Raises if the tolerance is missed."""
        result = self._ranges(initial, times, must_converge=True)
        self._check(result.accuracy.error)
        return result

    def marching(self, initial: Floats, times: Floats) -> Propagated:
        """In ever more legs, until two marches agree: an error of one leg may matter only in a later one."""
        before, gaps = self._march(initial, times, _LEGS[0]), [np.inf]
        for legs in _LEGS[1:]:
            result = self._march(initial, times, legs)
            gaps.append(self._gap(before, result))
            if 2 * gaps[-1] <= self._tolerance or 10 * gaps[-1] > gaps[-2] < 1e-3:
                break
            before = result
        self._check(2 * gaps[-1])
        return result._replace(accuracy=Accuracy(METHOD, max(2 * gaps[-1], self._tolerance / 10)))

    def _march(self, initial: Floats, times: Floats, legs: int) -> Propagated:
        span = np.ceil(times[-1] / legs) if self._is_discrete else times[-1] / legs
        parts, start = [], 0.0
        while len(times):
            count = int(times.searchsorted(start + span * (1 + 1e-12), side="right"))
            own = times[:count] - start
            if count < len(times):
                own = np.append(np.minimum(own, span), span)
            parts.append((self._ranges(initial, own, must_converge=False), count))
            initial, times, start = parts[-1][0].probabilities[-1], times[count:], start + span
        return reduce(lambda later, part: joined(*part, later, self._keep_states), parts[-2::-1], parts[-1][0])

    def _gap(self, first: Propagated, second: Propagated) -> float:
        gaps = [np.abs(first.probabilities - second.probabilities).max()]
        for one, other in (first.observed, second.observed), (first.accumulated, second.accumulated):
            # Two zeros may both be noise that was cut off.
            ratios = np.where(other == 0, self._weights.any(axis=0), np.abs(one - other) / (np.abs(other) + 1e-307))
            gaps.append(ratios.max(initial=0))
        return float(max(gaps))

    def _ranges(self, initial: Floats, times: Floats, must_converge: bool) -> Propagated:
        parts: list[Propagated] = []
        while len(times):
            projection = self._projection(initial[self._chain.live], times)
            count = len(projection.errors)
            accuracy = projection.accuracy()
            if must_converge or not np.isfinite(projection.coefficients).all():
                self._check(accuracy.error)
            keep = self._keep_states
            parts.append(self._chain.expanded(initial, times[-count:], self._weights, *projection[:2], accuracy, keep))
            times = times[:-count]
        return Propagated(
            np.concatenate([part.probabilities for part in parts[::-1]]) if keep else parts[0].probabilities,
            np.concatenate([part.observed for part in parts[::-1]]),
            np.concatenate([part.accumulated for part in parts[::-1]]),
            reduce(Accuracy.beside, (part.accuracy for part in parts)),
        )

    def _projection(self, start: Floats, times: Floats) -> Projection:
        """For the last times, and for as many before them as come out right with the same basis."""
        if start.sum() < TINY:
            nothing = Coefficients(*np.zeros((3, len(times), 1)))
            return Projection(start[None], nothing, np.zeros(len(times)))
        shift = times[-1] / _SHIFTS_A_SPAN
        if self._resolvent is None or not 0.8 < self._resolvent.shift / shift < 1.25:
            self._resolvent = Resolvent(self._chain, shift, self._tolerance * _SOLVE_SHARE)
        arnoldi = Arnoldi(self._resolvent, start, self._columns, self._is_discrete)
        aimed = times[times >= times[-1] / _AIMED_RANGE]
        arnoldi.grow(aimed, self._tolerance)
        vectors, coefficients, errors = arnoldi.projection(times[times >= times[-1] / _TRUSTED_RANGE])
        missed = np.flatnonzero(~(errors <= self._tolerance))
        first = 0 if not len(missed) else missed[-1] + 1 if missed[-1] + 1 < len(errors) else len(errors) - len(aimed)
        return Projection(vectors, Coefficients(*(each[first:] for each in coefficients)), errors[first:])

    def _check(self, error: float) -> None:
        if not error <= self._tolerance:
            reached = f"reached a relative error of {error:.1e}" if error < 0.1 else "did not converge"
            raise NotConverged(
                f"The chain is too large and stiff to be stepped over this horizon, and the implicit method "
                f"{reached}. Raise `tolerance`, shorten the horizon, or drop labels of extremely rare states.",
                "/tolerance",
            )
