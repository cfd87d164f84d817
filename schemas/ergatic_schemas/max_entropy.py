"""`max-entropy`: the least committal distribution that agrees with what is known."""

from typing import Annotated, Literal

from pydantic import Field

from ergatic_schemas.common import Input, Integer, Name, NonNegative, Omittable, Output, Request, Response

Numbers = Annotated[list[float], Field(min_length=1)]


class EntropyConstraint(Input):
    """One thing that is known. With `samples`, leave the number out to take the sample's own."""

    kind: Literal["mean", "variance", "skewness", "excess_kurtosis", "expectation"]
    """A moment of `values`, or the expectation of `weights`."""
    weights: Omittable[Numbers] = None
    """For `expectation`: one number an outcome."""
    equals: Omittable[float] = None
    """The exact value."""
    min: Omittable[float] = None
    """The least value, in place of `equals`."""
    max: Omittable[float] = None
    """The greatest value, in place of `equals`."""


class MaxEntropyRequest(Request):
    """What is known about a distribution."""

    values: Omittable[Numbers] = None
    """The value of each outcome."""
    outcomes: Omittable[Annotated[list[Name], Field(min_length=1)]] = None
    """The name of each outcome. Default: "0", "1", …"""
    prior: Omittable[Annotated[list[NonNegative], Field(min_length=1)]] = None
    """Weights to stay close to, in any scale. An outcome of weight 0 is impossible. Default: equal."""
    constraints: list[EntropyConstraint] = Field(default_factory=list)
    """What is known. Default with `samples`: their mean, variance, skewness and excess kurtosis."""
    samples: Omittable[Numbers] = None
    """Raw observations, in place of `values`. The midpoints of their bins become the values."""
    bins: Omittable[Annotated[Integer, Field(ge=1)]] = None
    """How many bins `samples` are cut into. Default: 6."""
    binning: Omittable[Literal["equal_width", "equal_count"]] = None
    """How `samples` are cut. Default: `equal_width`."""
    moments_of: Omittable[Literal["samples", "midpoints"]] = None
    """Take the moments of the raw `samples` (default), or of their bins' `midpoints` (grouped data)."""
    reference_samples: Omittable[Numbers] = None
    """A control group. It is given the same bins and the same kinds of constraint, at its own moments."""


class DistributionMoments(Output):
    """The moments of a distribution over `values`."""

    mean: float
    """The mean."""
    variance: float | None
    """The second central moment."""
    skewness: float | None
    """The third standardised moment."""
    excess_kurtosis: float | None
    """The fourth standardised moment, less 3."""


class SampleBins(Output):
    """How the samples were cut."""

    edges: list[float]
    """The bins' ends. A bin holds its lower end, and the last one its upper end too."""
    counts: list[int]
    """The samples in each bin."""


class ReferenceDistribution(Output):
    """The answer for the control group."""

    probabilities: Omittable[list[float]] = None
    """The probability of each outcome."""
    entropy: float
    """−Σ p ln p, in nats."""


class MaxEntropyResponse(Response):
    """The distribution of greatest entropy."""

    outcomes: Omittable[list[str]] = None
    """The outcomes, in the order of every vector."""
    values: Omittable[list[float]] = None
    """The value of each outcome."""
    probabilities: Omittable[list[float]] = None
    """The probability of each outcome."""
    entropy: float
    """−Σ p ln p, in nats."""
    relative_entropy: Omittable[float] = None
    """Σ p ln(p / prior), which is what is minimised when there is a `prior`."""
    multipliers: list[float] | None
    """One λ a constraint, with p ∝ prior · exp(−Σ λ f). Null on the boundary, where some are infinite."""
    optimality: Literal["global", "local"]
    """`global` if no distribution does better (by more than `gap`), `local` if that was not proved."""
    gap: Omittable[float] = None
    """After a search: the most by which another distribution's entropy could be greater, in nats."""
    moments: Omittable[DistributionMoments] = None
    """The moments of the answer."""
    bins: Omittable[SampleBins] = None
    """How `samples` were cut."""
    reference: Omittable[ReferenceDistribution] = None
    """The answer for `reference_samples`."""
    entropy_ratio: Omittable[float] = None
    """`entropy` over the control group's. Left out, with a warning, if that is 0."""
