"""How much of the event loop's time may go to solving requests in the server's own process.

A lone request gets `_MOST` seconds. What it spends beyond `_LEAST` is drawn from a credit that refills
slowly, so a flood of medium requests soon moves to the workers, while small ones still fit.
"""

import asyncio
import time

_LEAST = 0.003
_MOST = 0.02
_REFILL = 0.1
"""Seconds of credit a second."""
_ROUND = 0.002
"""After this much solving, the loop looks at its sockets before it solves more."""


class InlineAllowance:
    def __init__(self) -> None:
        self._credit = _MOST
        self._refilled = time.monotonic()
        self._spent_this_round = 0.0

    async def take(self) -> float:
        """The seconds that the next attempt may use. Call `spend` after it, before any await."""
        while self._spent_this_round > _ROUND:
            await asyncio.sleep(0)
        now = time.monotonic()
        self._credit = min(_MOST, self._credit + _REFILL * (now - self._refilled))
        self._refilled = now
        return max(_LEAST, self._credit)

    def spend(self, seconds: float) -> None:
        """Of processor time: a busy machine is not the request's fault."""
        self._credit -= max(0.0, seconds - _LEAST)
        if not self._spent_this_round:
            asyncio.get_running_loop().call_soon(self._start_round)
        self._spent_this_round += seconds

    def _start_round(self) -> None:
        self._spent_this_round = 0.0
