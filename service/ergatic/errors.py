"""Every way in which a request can fail. A `detail` names the place, the value and the remedy."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import ClassVar

_NAMES_COMPARED = 5000
_NAMES_LISTED = 8


class ErgaticError(Exception):
    """A failure that the caller can act on. `errors` holds (JSON pointer, detail) pairs."""

    code: ClassVar[str]

    def __init__(self, detail: str, pointer: str = "", errors: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(detail, pointer, errors)
        self.detail = detail
        self.errors = list(errors) or [(pointer, detail)]

    def __str__(self) -> str:
        return self.detail


class MalformedBody(ErgaticError):
    code = "malformed_body"


class Unauthorized(ErgaticError):
    code = "unauthorized"


class TooLarge(ErgaticError):
    code = "too_large"


class InvalidRequest(ErgaticError):
    code = "invalid_request"


class Infeasible(ErgaticError):
    code = "infeasible"


class TimeVarying(ErgaticError):
    code = "time_varying"


class NotConverged(ErgaticError):
    code = "not_converged"


class DeadlineExceeded(ErgaticError):
    code = "deadline_exceeded"


class Busy(ErgaticError):
    code = "busy"


def child(pointer: str, *keys: str | int) -> str:
    """The JSON pointer to a member of the value at `pointer`."""
    for key in keys:
        pointer += "/" + str(key).replace("~", "~0").replace("/", "~1")
    return pointer


def listing(names: Iterable[str]) -> str:
    """The first few names, quoted, for a message."""
    shown = [repr(name) for name in islice(names, _NAMES_LISTED + 1)]
    return ", ".join(shown[:_NAMES_LISTED]) + (", …" if len(shown) > _NAMES_LISTED else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    candidates = list(islice(known, _NAMES_COMPARED))
    nearest = get_close_matches(name[:100], [each for each in candidates if len(each) <= 100], n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(candidates)}." if candidates else "None is defined."
