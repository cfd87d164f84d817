"""`operator-reliability`: the chance that a person carries out a whole procedure without error."""

from typing import Annotated

from pydantic import Field

from ergatic_schemas.common import (
    Input,
    Name,
    NonNegative,
    Omittable,
    Output,
    Positive,
    Probability,
    Request,
    Response,
)


class OperatorCharacteristic(Input):
    """One cell of the operator's morphological matrix."""

    code: Name
    """What `needs` calls it."""
    group: Omittable[Name] = None
    """Its row of the matrix, such as physiological, psychological or professional."""
    name: Omittable[Name] = None
    """What it is, in words."""
    probability: Probability
    """The probability that it does not let the operator down."""


class ProcedureOperation(Input):
    """One step of a procedure, rated in exactly one of four ways."""

    name: Name
    """The name of the operation."""
    critical: bool = False
    """The weakest link is sought among the critical operations, if any is marked."""
    failure_rates: Omittable[Annotated[list[NonNegative], Field(min_length=1)]] = None
    """λⱼ, the error rate of each part, such as perception, decision and action."""
    recovery_rates: Omittable[Annotated[list[NonNegative], Field(min_length=1)]] = None
    """μⱼ, the correction rate of each part. The probability is 1 / (1 + Σ λⱼ/μⱼ)."""
    mean_time_to_error: Omittable[Positive] = None
    """The mean time between errors. The probability is exp(−duration / mean)."""
    duration: Omittable[NonNegative] = None
    """How long the operation takes, in the unit of `mean_time_to_error`."""
    probability: Omittable[Probability] = None
    """The probability of no error, given directly."""
    needs: Omittable[Annotated[list[Name], Field(min_length=1)]] = None
    """Codes of `characteristics`. The probability is the product of theirs."""


class OperatorReliabilityRequest(Request):
    """A procedure and the person who carries it out."""

    operations: list[ProcedureOperation] = Field(min_length=1)
    """The steps, all of which must succeed."""
    required: Omittable[Probability] = None
    """The normative probability."""
    characteristics: list[OperatorCharacteristic] = Field(default_factory=list)
    """The morphological matrix of the operator."""


class RatedOperation(Output):
    """The reliability of one step."""

    name: str
    """The name of the operation."""
    critical: bool
    """Whether it was marked critical."""
    probability: float
    """The probability of no error."""
    unreliability: float
    """The probability of an error, which keeps its digits however small it is."""
    limiting: Omittable[str] = None
    """The code of the least reliable characteristic that it needs."""


class NeededCharacteristic(Output):
    """A characteristic that some operation needs."""

    code: str
    """Its code."""
    group: Omittable[str] = None
    """Its row of the matrix."""
    name: Omittable[str] = None
    """What it is, in words."""
    probability: float
    """The probability that it does not let the operator down."""
    needed_by: list[str]
    """The operations that need it."""


class ReducedStructure(Output):
    """The part of the morphological matrix that the procedure needs."""

    characteristics: list[NeededCharacteristic]
    """Each needed characteristic once, in the order of the matrix."""
    groups: dict[str, float]
    """The product within each group."""
    probability: float
    """The product over the needed characteristics, each counted once."""
    unreliability: float
    """The probability that at least one of them fails."""
    limiting: str
    """The code of the least reliable one."""


class OperatorReliabilityResponse(Response):
    """The reliability of the procedure."""

    operations: list[RatedOperation]
    """The steps, in request order."""
    overall: float
    """The product of the operations' probabilities."""
    unreliability: float
    """The probability of at least one error, which keeps its digits however small it is."""
    weakest: str
    """The least reliable critical operation, or the least reliable of all if none is marked."""
    meets_requirement: Omittable[bool] = None
    """Whether `overall` is at least `required`, if that is given."""
    weakest_meets_requirement: Omittable[bool] = None
    """Whether the weakest operation's probability is at least `required`, if that is given."""
    structure: Omittable[ReducedStructure] = None
    """The reduced structure, if any operation has `needs`."""
