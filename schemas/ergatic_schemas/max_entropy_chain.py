"""`max-entropy/chain`: the most random transition matrix that agrees with what is known."""

from typing import Annotated, Literal

from pydantic import Field

from ergatic_schemas.common import Jump, Name, Omittable, Probability, Request, Response


class KnownTransition(Jump):
    """One entry of the matrix that is known."""

    probability: Probability
    """The probability of this step."""


class MaxEntropyChainRequest(Request):
    """What is known about a chain in discrete time."""

    states: list[Name] = Field(min_length=1)
    """The names of the states."""
    allowed: Omittable[list[Annotated[list[Name], Field(min_length=2, max_length=2)]]] = None
    """The possible steps as [from, to], staying in place included. Default: all."""
    known: list[KnownTransition] = Field(default_factory=list)
    """The entries that are known."""
    stationary: Omittable[list[Probability] | dict[str, Probability]] = None
    """The stationary distribution, in the order of `states` or by name (a state left out has 0)."""


class MaxEntropyChainResponse(Response):
    """The chain of greatest entropy rate."""

    states: Omittable[list[str]] = None
    """The states, in the order of every vector and matrix."""
    matrix: Omittable[list[list[float]]] = None
    """The transition probabilities, row = from."""
    probabilities: Omittable[list[float]] = None
    """The stationary distribution under which the entropy rate is reached."""
    entropy_rate: float
    """−Σ πᵢ pᵢⱼ ln pᵢⱼ, in nats a step."""
    optimality: Literal["global"] = "global"
    """The problem is convex in the flows πᵢ pᵢⱼ, so the optimum is global."""
