"""A failure, as RFC 9457 `application/problem+json`."""

from ergatic_schemas.common import Output


class Fault(Output):
    """One thing that is wrong."""

    pointer: str
    """The JSON pointer to its place in the request; empty for the request as a whole."""
    detail: str
    """The place, the value and the remedy."""


class Problem(Output):
    """Why a request has no answer."""

    type: str = "about:blank"
    """Always `about:blank`: `code` tells the kinds of problem apart."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    code: str
    """The kind of problem, such as `invalid_request` or `deadline_exceeded`."""
    detail: str
    """What is wrong, and what to do about it."""
    errors: list[Fault]
    """Each fault with its place."""
