"""`policy`: the best action in each state of a Markov decision process."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ergatic_schemas.common import (
    Input,
    Integer,
    Name,
    NonNegative,
    Omittable,
    Output,
    Positive,
    Request,
    Response,
    TimeKind,
)


class PolicyAction(Input):
    """One thing that can be done in a state."""

    state: Name
    """The state in which the action is open."""
    name: Name
    """The action's name, unique in its state."""
    cost: float = 0.0
    """The cost (or, with `sense` max, the reward) per step or unit of time."""
    to: dict[Name, NonNegative] = Field(default_factory=dict)
    """State → probability or rate. In discrete time the unlisted remainder stays in place."""


class AverageCriterion(Input):
    """The long-run cost per step or unit of time."""

    kind: Literal["average"]
    """The kind of criterion."""


class DiscountedCriterion(Input):
    """The discounted total over all time."""

    kind: Literal["discounted"]
    """The kind of criterion."""
    discount: NonNegative
    """A positive rate in continuous time, a factor below 1 in discrete time."""


class FiniteCriterion(Input):
    """The total up to a horizon. Give `steps` or `time`."""

    kind: Literal["finite"]
    """The kind of criterion."""
    steps: Omittable[Annotated[Integer, Field(ge=0, le=2**53)]] = None
    """The horizon in steps; in continuous time, in whole units of time."""
    time: Omittable[Positive] = None
    """The horizon as a length of time."""
    terminal_costs: dict[Name, float] = Field(default_factory=dict)
    """State → the cost of being in it at the horizon. Default 0."""

    @model_validator(mode="after")
    def _has_one_horizon(self) -> Self:
        if (self.steps is None) == (self.time is None):
            raise ValueError("give the horizon as either `steps` or `time`, not both")
        return self


class PolicyRequest(Request):
    """A Markov decision process and what to make least or greatest."""

    time: Omittable[TimeKind] = None
    """Whether `to` holds probabilities or rates. Default: discrete, with a warning."""
    states: Omittable[list[Name]] = None
    """The states, in response order. Default: the order of their first actions."""
    actions: list[PolicyAction] = Field(min_length=1)
    """The actions, at least one a state."""
    sense: Literal["min", "max"] = "min"
    """Whether the criterion is made least or greatest."""
    criterion: Annotated[
        AverageCriterion | DiscountedCriterion | FiniteCriterion, Field(discriminator="kind")
    ] = AverageCriterion(kind="average")
    """How the costs over time add up to one number."""


class PolicyChange(Output):
    """A change of the best action as the horizon comes nearer."""

    time: float
    """The step or time from which the action applies."""
    state: str
    """The state."""
    action: str
    """The action's name."""


class PolicyResponse(Response):
    """The best policy and its cost."""

    states: Omittable[list[str]] = None
    """The states. Every vector and matrix follows this order."""
    policy: Omittable[list[str]] = None
    """The best action's name in each state; with a finite horizon, at time 0."""
    value: float
    """The criterion under the best policy, from the first state."""
    values: Omittable[list[float]] = None
    """The same from each state."""
    gap: float
    """No policy betters any of `values` by more than this."""
    matrix: Omittable[list[list[float]]] = None
    """The transition matrix or generator under `policy`. Left out, with a warning, if too large."""
    changes: Omittable[list[PolicyChange]] = None
    """With a finite horizon: the later changes to `policy`, in order of time."""
