"""`sweep`: measures over a grid of parameter values."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ergatic_schemas.common import Grid, Name, Output
from ergatic_schemas.measures import Measure
from ergatic_schemas.model import ModelRequest, ModelResponse


class SweepAxis(Grid):
    """Evenly spaced values of a parameter, both ends included."""

    scale: Literal["linear", "log"] = "linear"
    """`log` spaces them by equal factors."""


class SweepRequest(ModelRequest):
    """Which measures, and at which parameter values."""

    measures: dict[Name, Measure] = Field(min_length=1)
    """Name → measure."""
    grid: dict[Name, Annotated[list[float], Field(min_length=1)] | SweepAxis] = Field(
        min_length=1, max_length=32
    )
    """Parameter → its values. Every combination is a point."""


class SweepFault(Output):
    """Points at which a measure is null for the same reason."""

    measure: str
    """The measure's name."""
    reason: str
    """What is wrong, with the numbers of the first of these points."""
    pointer: str
    """The place in the request that the reason is about."""
    points: list[list[int]]
    """Each point's position on every axis."""


class SweepResponse(ModelResponse):
    """The measures at every point."""

    parameters: list[str]
    """The parameter of each axis, in request order."""
    grid: dict[str, list[float]]
    """Parameter → its values."""
    values: dict[str, list[Any]]
    """Measure → nested arrays of numbers, one axis a parameter. Null where the measure has no value."""
    faults: list[SweepFault]
    """The reason for every null."""
