"""`reliability`: availability, failure times and their curves."""

from ergatic_schemas.common import Omittable, StateSet, Times
from ergatic_schemas.model import ModelRequest, ModelResponse


class ReliabilityRequest(ModelRequest):
    """A model, and the states in which it works."""

    up: StateSet = "up"
    """A label or a list of states."""
    times: Omittable[Times] = None
    """The times of the series. Without them there are no series."""


class ReliabilityResponse(ModelResponse):
    """Long-run figures, the first failure, and series with one entry a time."""

    availability: float | None
    """The long-run share of time up."""
    unavailability: float | None
    """The long-run share of time down, summed from the down states."""
    failure_frequency: float | None
    """The long-run number of jumps from up to down per unit of time."""
    mean_up_time: float | None
    """Availability over failure frequency."""
    mean_down_time: float | None
    """Unavailability over failure frequency."""
    mtbf: float | None
    """The mean time between failures: mean up time plus mean down time."""
    mttf: float | None
    """The mean time to the first failure, from `initial`. Null if failure is not certain."""
    failure_probability: float | None
    """The chance of ever failing."""
    conditional_mttf: float | None
    """The mean time to the first failure, given that there is one."""
    times: Omittable[list[float]] = None
    """The times, in request order."""
    reliability: Omittable[list[float]] = None
    """The chance of no failure so far."""
    unreliability: Omittable[list[float]] = None
    """The chance of a failure so far, summed from the down states."""
    point_availability: Omittable[list[float]] = None
    """The chance of being up."""
    point_unavailability: Omittable[list[float]] = None
    """The chance of being down."""
    mean_unavailability: Omittable[list[float]] = None
    """The share of time down so far: PFDavg, for a protection system."""
    hazard: Omittable[list[float | None]] = None
    """The rate of the first failure given none so far; in discrete time, its chance in the next step."""
