"""A plant described by its components."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ergatic_schemas.common import Input, Integer, Name, NonNegative, Omittable
from ergatic_schemas.model_base import ModelBase
from ergatic_schemas.values import Value


class Component(Input):
    """One unit, or several like units. Each rate, mean time and β is the parameter `<name>.<field>`."""

    name: Name
    """The component's name."""
    count: Integer = Field(default=1, ge=1)
    """How many like units there are, spares included."""
    capacity: NonNegative = 1.0
    """What one running unit delivers."""
    failure_rate: Omittable[Value] = None
    """The failure rate of one running unit. Give this or `mttf`."""
    mttf: Omittable[Value] = None
    """The mean time to failure of one running unit."""
    repair_rate: Omittable[Value] = None
    """The rate at which a crew repairs one unit. With neither this nor `mttr`, a failure is for good."""
    mttr: Omittable[Value] = None
    """The mean time that a crew takes to repair one unit."""
    active: Omittable[Integer] = Field(default=None, ge=1)
    """How many units run at once. The others are spares that take over without delay. Default: all run."""
    standby_failure_rate: Omittable[Value] = None
    """The failure rate of one waiting spare (warm standby). Default: 0 (cold standby)."""
    beta: Omittable[Value] = None
    """The share of the failure rate that is a common cause, which fails all the units, spares included."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.failure_rate is None) == (self.mttf is None):
            raise ValueError(f"give {self.name!r} exactly one of `failure_rate` and `mttf`")
        if self.repair_rate is not None and self.mttr is not None:
            raise ValueError(f"give {self.name!r} either `repair_rate` or `mttr`, not both")
        if self.active is not None and self.active > self.count:
            raise ValueError(
                f"{self.name!r} has `active` = {self.active} but `count` = {self.count}; "
                "raise `count`, which includes the spares"
            )
        if self.standby_failure_rate is not None and self.active is None:
            raise ValueError(
                f"{self.name!r} has a `standby_failure_rate` but no spares; say in `active` how many run"
            )
        return self


class CommonCause(Input):
    """A cause that fails all the units of several components at once."""

    name: Name
    """The cause's name. Its β is the parameter `<name>.beta`."""
    components: list[Name] = Field(min_length=1)
    """The components that it strikes. A component has at most one common cause."""
    beta: Value
    """It strikes at β × the least of their failure rates, which is taken off each one's own failure rate."""


class ComponentsModel(ModelBase):
    """A plant described by its components: labels `up` and `down`, and the reward `shortfall`."""

    kind: Literal["components"]
    """The kind of model."""
    components: list[Component] = Field(min_length=1)
    """The components. An earlier one takes a crew from a later one."""
    demand: Omittable[NonNegative] = None
    """The plant is up while its running capacity is at least this. Default: its full capacity."""
    crews: Omittable[Integer] = Field(default=None, ge=0)
    """How many units can be under repair at once. Default: unlimited."""
    common_causes: list[CommonCause] = Field(default_factory=list)
    """β-factor common causes that reach across components."""
