"""`closed-form`: the transient of a small model as formulas."""

from ergatic_schemas.common import Omittable, Output, TimeKind
from ergatic_schemas.model import ModelRequest, ModelResponse


class ClosedFormRequest(ModelRequest):
    """A model of up to 32 states, hidden ones included, with constant rates and no events."""


class Pole(Output):
    """A root of the characteristic polynomial: an eigenvalue of the chain."""

    real: float | None
    """The real part."""
    imaginary: float | None
    """The imaginary part. Both poles of a conjugate pair are listed."""
    multiplicity: int
    """How many times over it is a root."""


class FormulaTerm(Output):
    """t^power · exp(rate·t) · (coefficient · cos(frequency·t) + sine_coefficient · sin(frequency·t))."""

    coefficient: float | None
    """The factor of the cosine; with a frequency of 0, that of the whole term."""
    power: int
    """The power of t. Above 0 for a repeated pole, or for poles that nearly coincide."""
    rate: float | None
    """The pole's real part; in discrete time the logarithm of its modulus."""
    frequency: float | None
    """The pole's imaginary part; in discrete time its argument."""
    sine_coefficient: float | None
    """The factor of the sine."""


class TimeFormula(Output):
    """A probability or a reward as a function of the time t."""

    text: str
    """An expression in t, with as many digits as the tolerance needs. It is valid as a value in a model."""
    terms: list[FormulaTerm]
    """The function is their sum."""
    impulses: Omittable[list[float | None]] = None
    """In discrete time, what a pole at 0 adds to the terms at steps 0, 1, and so on."""
    numerator: list[float | None]
    """Of its transform, highest power first."""
    transform: str
    """Its Laplace transform in s, or in discrete time its z-transform, as text."""


class ClosedFormResponse(ModelResponse):
    """The transform of the transient, and its inverse."""

    time: TimeKind
    """Continuous time has the Laplace transform, in s; discrete time the z-transform."""
    characteristic_polynomial: list[float | None]
    """det(sI − Q), or det(zI − P), highest power first."""
    determinant: str
    """The characteristic polynomial as text."""
    poles: list[Pole]
    """Its distinct roots, the slowest first."""
    numerators: Omittable[list[list[float | None]]] = None
    """For each state, the numerator of its transform over the determinant, highest power first."""
    probabilities: Omittable[list[TimeFormula]] = None
    """For each state, its probability."""
    labels: dict[str, TimeFormula]
    """For each label, its probability."""
    rewards: dict[str, TimeFormula]
    """For each reward, its expected value per unit of time or step."""
