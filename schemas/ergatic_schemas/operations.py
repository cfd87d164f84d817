"""The answers of the routes that describe the service itself."""

from typing import Any, Literal

from ergatic_schemas.common import Output


class Health(Output):
    """The state of the service."""

    status: Literal["ok", "ready"]
    """`ok` from `/health`, `ready` from `/ready`."""
    version: str
    """The version of Ergatic."""


class Example(Output):
    """A ready request."""

    name: str
    """Its name under `/v1/examples/`."""
    title: str
    """What it is about."""
    description: str
    """What it shows, and where its data come from."""
    analysis: str
    """The route under `/v1/` that takes it."""
    request: dict[str, Any]
    """The body to post."""
