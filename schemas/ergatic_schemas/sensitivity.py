"""`sensitivity`: how a measure answers to each parameter."""

from typing import Annotated

from pydantic import Field

from ergatic_schemas.common import Name, Omittable, Output
from ergatic_schemas.measures import Measure
from ergatic_schemas.model import ModelRequest, ModelResponse


class SensitivityRequest(ModelRequest):
    """Which measure, and with respect to what."""

    measure: Measure
    """The measure."""
    parameters: Omittable[Annotated[list[Name], Field(min_length=1)]] = None
    """The parameters to differentiate by. Default: all."""


class ComponentImportance(Output):
    """How the plant's unavailability U depends on one unit of a component."""

    birnbaum: float
    """U with the unit held failed, less U with it held working."""
    risk_achievement_worth: float | None
    """U with the unit held failed, divided by U."""
    risk_reduction_worth: float | None
    """U divided by U with the unit held working. Null if the plant is then never down."""


class SensitivityResponse(ModelResponse):
    """Exact derivatives, in the order of `ranking`."""

    value: float
    """The measure."""
    parameters: dict[str, float | None]
    """Parameter → its value. Null if it varies in time."""
    derivatives: dict[str, float | None]
    """Parameter → ∂measure/∂parameter. Parameters that are defined by this one follow it."""
    elasticities: dict[str, float | None]
    """Parameter → the measure's change in per cent for one per cent more of the parameter."""
    derivative_errors: dict[str, float | None]
    """Parameter → an estimate of its derivative's absolute error."""
    ranking: list[str]
    """The parameters, from the largest absolute elasticity to the smallest."""
    importance: Omittable[dict[str, ComponentImportance]] = None
    """For a `components` model: component → importance, at the measure's `time` or else in the long run."""
