"""`simulate`: a Monte Carlo check of the transient."""

from pydantic import Field

from ergatic_schemas.common import Integer, Omittable, Output, Seed, Times
from ergatic_schemas.model import ModelRequest, ModelResponse


class SimulateRequest(ModelRequest):
    """A model, the times at which it is wanted, and how many histories to draw."""

    times: Times
    """A list in any order, or an even grid. Whole steps in discrete time."""
    runs: Integer = Field(default=10_000, ge=2, le=10**10)
    """The number of histories."""
    seed: Seed = 0
    """The same seed gives the same answer."""
    confidence: float = Field(default=0.95, gt=0, lt=1)
    """The level of each interval."""
    tolerance: float = Field(default=1, gt=0, le=1)
    """The greatest acceptable half-width of a probability's interval. By default any."""


class SimulatedSeries(Output):
    """The series of `transient`, with one entry a time."""

    probabilities: Omittable[list[list[float]]] = None
    """[time][state]."""
    labels: dict[str, list[float]]
    """Name → probability."""
    time_in_labels: dict[str, list[float]]
    """Name → time, or number of steps, spent in the label so far."""
    rewards: dict[str, list[float | None]]
    """Name → reward per unit of time or step, without scheduled events."""
    accumulated_rewards: dict[str, list[float]]
    """Name → reward gathered so far, with scheduled events."""


class SimulateResponse(ModelResponse, SimulatedSeries):
    """The estimates and their intervals. `solver.error` is the greatest half-width for a probability."""

    times: list[float]
    """The times, in request order."""
    lower: SimulatedSeries
    """The lower ends of the intervals: exact binomial for probabilities, normal for the rest."""
    upper: SimulatedSeries
    """The upper ends."""
    runs: int
    """The number of histories."""
    confidence: float
    """The level of each interval."""
