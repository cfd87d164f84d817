"""API keys. The pages, the specification and the probes need none."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence

from ergatic.errors import Unauthorized

GUARDED_PATHS = ("/v1/", "/metrics")


class Keys:
    def __init__(self, keys: Sequence[str]) -> None:
        self._digests = [_digest(key.encode()) for key in keys]

    def owner(self, headers: Mapping[bytes, bytes]) -> str:
        """The name under which the caller's jobs are kept: its key's digest, or nothing without keys."""
        if not self._digests:
            return ""
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        bearer = token if scheme.lower() == b"bearer" else b""
        offered = [_digest(key.strip()) for key in (headers.get(b"x-api-key", b""), bearer)]
        # Digests have one length and all are compared, so the time tells nothing of the keys.
        matched = [known for each in offered for known in self._digests if hmac.compare_digest(each, known)]
        if not matched:
            raise Unauthorized("Send a valid API key, as `Authorization: Bearer KEY` or as `X-API-Key: KEY`.")
        return matched[0]


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()
