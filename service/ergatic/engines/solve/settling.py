"""The settling time of any chain that has a limit.

Under constant rates the distance to the limit only falls, so the numerics can bisect. Before the
rates stop changing, or over visible states alone, it may rise again; its last crossing is then searched
for on a grid that includes the mesh of the rates and every event.
"""

from collections.abc import Callable

import numpy as np

from ergatic.chain.chain import Chain
from ergatic.chain.matrices import snapshot
from ergatic.engines.solve.dynamics import Dynamics
from ergatic.engines.solve.evolution import evolve
from ergatic.engines.solve.sampling import landmarks
from ergatic.numerics.arrays import Floats
from ergatic.numerics.long_run import long_run
from ergatic.numerics.settling import settling_time

_GRID = 2048
_ZOOM = 64
_RESOLUTION = 1e-9


def time_to_settle(
    chain: Chain, distance: float, tolerance: float, shown: Callable[[Floats], Floats], warnings: list[str]
) -> float | None:
    """`shown` sums vectors to the states on which the distance is measured. A None comes with a warning."""
    timeline = Dynamics(chain, []).timeline if chain.events or chain.varying_formula else None
    start = timeline.flat_from() if timeline else 0.0
    if start is None:
        warnings.append(
            "`settling_time` is null: the rates or events never stop changing, so there is no limit."
        )
        return None
    vector = evolve(chain, np.array([start]), [], tolerance).probabilities[0]
    rates, stay = snapshot(chain, start)
    later = settling_time(rates, stay, vector, distance, tolerance)
    if later is None:
        warnings.append(
            "`settling_time` is null: the chain is periodic and never comes that near to its average."
        )
        return None
    if len(shown(vector)) == len(vector) and (later > 0 or start == 0):
        return start + later
    goal = shown(long_run(rates, vector, tolerance).probabilities)
    marks = landmarks(chain, timeline, 0.0, start) if timeline else np.empty(0)
    times = np.union1d(np.linspace(0, start + later, _GRID), marks)
    while True:
        times = np.unique(np.round(times)) if chain.is_discrete else times
        distances = np.abs(shown(evolve(chain, times, [], tolerance).probabilities) - goal).sum(axis=1) / 2
        beyond = np.flatnonzero(distances[:-1] > distance)
        if not len(beyond):
            return float(times[0])
        low, high = times[beyond[-1] : beyond[-1] + 2]
        if high - low <= (1 if chain.is_discrete else _RESOLUTION * high):
            return float(high)
        times = np.linspace(low, high, _ZOOM)
