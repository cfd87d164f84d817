"""`max-entropy`: the least committal distribution that agrees with what is known."""

from ergatic_schemas.common import Request


class MaxEntropyRequest(Request):
    """What is known about a distribution."""
