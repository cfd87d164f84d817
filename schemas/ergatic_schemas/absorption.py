"""`absorption`: the first passage into a set of states."""

from ergatic_schemas.common import Omittable, StateSet
from ergatic_schemas.model import ModelRequest, ModelResponse


class AbsorptionRequest(ModelRequest):
    """A model, and the states whose first entry is of interest."""

    target: Omittable[StateSet] = None
    """A label or a list of states. Default: the absorbing states."""


class AbsorptionResponse(ModelResponse):
    """The first passage from `initial`."""

    probability: float
    """The chance that the target is ever entered."""
    mean_time: float | None
    """The mean time, or number of steps, until then. Null if entry is not certain."""
    variance: float | None
    """The variance of that time."""
    conditional_mean_time: float | None
    """The mean time, given that the target is entered."""
    probability_by_state: Omittable[dict[str, float]] = None
    """Target state → the chance that it is the first to be entered."""
    time_in_states: Omittable[list[float | None]] = None
    """The mean time in each state before the passage."""
    rewards: dict[str, float | None]
    """Name → the mean reward gathered on the way, the last jump included."""
