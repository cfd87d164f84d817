"""A large chain over a horizon of very many jumps.

Uniformisation runs until the fast modes have died out. If the live states then all change at one common rate, the
rest is known: from a·p ≤ pQ ≤ b·p in every state follows exp(at) p ≤ p(t) ≤ exp(bt) p. This holds for a steady
state and for a steady drain alike, and a slow drift cannot pass for either. Otherwise a Krylov method takes over.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ergatic.errors import NotConverged
from ergatic.numerics.accuracy import Accuracy
from ergatic.numerics.arrays import EPSILON, Floats
from ergatic.numerics.course import Propagated, joined
from ergatic.numerics.implicit import Implicit
from ergatic.numerics.modes import Draining, follow
from ergatic.numerics.strides import in_strides, smooth_stride
from ergatic.numerics.uniformisation import Stepper, by_uniformisation

WARM_UP_STEPS = 600
_WORTH_A_SOLVE = 3000
"""Fewer steps than this cost less than the Krylov method."""
_MOST_WARM_UPS = 4
_NEGLIGIBLE = 1e-280


class LongHorizon:
    def __init__(self, stepper: Stepper, weights: Floats, tolerance: float, keep_states: bool) -> None:
        self._stepper, self._weights = stepper, weights
        self._tolerance, self._keep_states = tolerance, keep_states
        self._is_discrete = stepper.stay is not None

    def run(self, initial: Floats, times: Floats, may_march: bool, may_stride: bool = True) -> Propagated:
        """`may_march` allows the slow last resort; without it the caller has another method to fall back on."""
        steps = min(WARM_UP_STEPS, max(50, self._tolerance / EPSILON // 10))
        return self._leg(initial, times, steps, 1, lambda start, later: self._implicit(start, later, may_march, may_stride))

    @cached_property
    def _chain(self) -> Draining:
        return Draining(self._stepper.rates)

    def _leg(
        self, initial: Floats, times: Floats, steps: float, number: int, finish: Callable[[Floats, Floats], Propagated]
    ) -> Propagated:
        span = steps / self._stepper.rate
        if times[-1] <= 1.5 * span:
            return self._stepped(initial, times, self._keep_states)
        count = int(times.searchsorted(span, side="right"))
        first = self._stepped(initial, np.append(times[:count], span), True)
        start, later = first.probabilities[-1], times[count:] - span
        remaining = later[-1] * self._stepper.rate
        spread = self._spread(start)
        error = (spread + 4 * EPSILON) * remaining
        is_within_reach = 16 * EPSILON * remaining < self._tolerance
        if error <= self._tolerance / 2:
            rest = self._steady(start, later, error)
        elif is_within_reach and (remaining < _WORTH_A_SOLVE or (spread < 1e-6 and number < _MOST_WARM_UPS)):
            rest = self._leg(start, later, steps * min(number, 2), number + 1, finish)
        else:
            rest = finish(start, later)
        return joined(first, count, rest, self._keep_states)

    def _stepped(self, initial: Floats, times: Floats, every_state: bool) -> Propagated:
        return by_uniformisation(
            self._stepper, initial, times, self._weights, self._tolerance, self._keep_states, every_state
        )

    def _spread(self, vector: Floats) -> float:
        """b − a for one step, over the live states."""
        before, after = self._stepper.vectors(vector, 2)
        counts = (self._stepper.exit_rates > 0) & (np.maximum(before, after) > _NEGLIGIBLE)
        if not counts.any():
            return 0.0 if not before[self._stepper.exit_rates > 0].any() else math.inf
        if not after[counts].all() or not before[counts].all():
            return math.inf
        return float(np.ptp(np.log(after[counts] / before[counts])))

    def _steady(self, initial: Floats, times: Floats, error: float) -> Propagated:
        live = initial[self._chain.live]
        drain = live @ self._chain.exits / (live.sum() or 1)
        one = np.ones((1, 1), dtype=complex)
        coefficients = follow(-drain * one, one[0], one, times, self._is_discrete)
        accuracy = Accuracy("steady-state detection", error)
        return self._chain.expanded(initial, times, self._weights, live[None], coefficients, accuracy, self._keep_states)

    def _implicit(self, initial: Floats, times: Floats, may_march: bool, may_stride: bool) -> Propagated:
        if not initial[self._chain.live].any():
            return self._steady(initial, times, 0.0)
        stride = smooth_stride(self._stepper, initial, self._weights, self._tolerance) if self._is_discrete else 1
        if stride > 1:
            return self._strided(stride, initial, times, may_march, may_stride)
        # The rest of the tolerance is for the steps before.
        implicit = Implicit(self._chain, self._is_discrete, self._weights, 0.7 * self._tolerance, self._keep_states)
        try:
            return implicit.at_once(initial, times)
        except NotConverged:
            if not may_march:
                raise
        return implicit.marching(initial, times)

    def _strided(self, stride: int, initial: Floats, times: Floats, may_march: bool, may_stride: bool) -> Propagated:
        def run(stepper: Stepper, start: Floats, strides: Floats, weights: Floats) -> Propagated:
            horizon = LongHorizon(stepper, weights, 0.7 * self._tolerance, self._keep_states)
            return horizon.run(start, strides, may_march, may_stride=False)

        if not may_stride:
            raise NotConverged(
                "The chain is large and keeps oscillating, so that it cannot be solved over this many steps. "
                "Shorten the horizon.",
                "/times",
            )
        return in_strides(self._stepper, stride, initial, times, self._weights, self._keep_states, run)
