"""Reads request bodies within the limit on each, and within a limit on all that are held at once."""

import asyncio
import zlib
from collections.abc import Iterator
from types import TracebackType

from ergatic.api.exchange import Exchange, HungUp
from ergatic.errors import Busy, MalformedBody, TooLarge

_LEAST_HELD_BYTES = 2**30
_LARGEST_BODIES_HELD = 4
_SMALL_BYTES = 2**16
"""A body this small is never refused for the sake of the others."""
_SILENCE_SECONDS = 60
_PIECE_BYTES = 2**20
_ANY_HEADER = 32 + zlib.MAX_WBITS
_MOST_MEMBERS = 10_000


class Bodies:
    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.room = max(_LEAST_HELD_BYTES, _LARGEST_BODIES_HELD * most_bytes)


class Body:
    """`async with Body(bodies, exchange) as content` counts the content as held until the block ends."""

    __slots__ = ("_bodies", "_exchange", "_held")

    def __init__(self, bodies: Bodies, exchange: Exchange) -> None:
        self._bodies = bodies
        self._exchange = exchange
        self._held = 0

    async def __aenter__(self) -> bytes:
        try:
            return await self._decoded(await self._received())
        except BaseException:
            self._hold(0)
            raise

    async def __aexit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._hold(0)

    async def _received(self) -> bytes:
        declared = self._exchange.headers.get(b"content-length", b"")
        if declared.isdigit() and int(declared) > self._bodies.most_bytes:
            raise self._too_large()
        message, parts = await self._exchange.receive(), []
        while True:
            if message["type"] == "http.disconnect":
                raise HungUp
            parts.append(message.get("body", b""))
            self._hold(self._held + len(parts[-1]))
            if not message.get("more_body"):
                break
            try:
                async with asyncio.timeout(_SILENCE_SECONDS):
                    message = await self._exchange.receive()
            except TimeoutError:
                raise MalformedBody(
                    f"The body stopped arriving for {_SILENCE_SECONDS} s. Send it again."
                ) from None
        return b"".join(parts) if self._held <= _PIECE_BYTES else await asyncio.to_thread(b"".join, parts)

    async def _decoded(self, content: bytes) -> bytes:
        encoding = self._exchange.headers.get(b"content-encoding", b"").strip().lower()
        if encoding in (b"", b"identity"):
            return content
        if encoding not in (b"gzip", b"x-gzip", b"deflate"):
            raise MalformedBody(
                f"Content-Encoding {encoding.decode('latin-1')!r} is not supported. Use gzip."
            )
        # Measured before it is kept, so that a body that expands past the limit takes no memory.
        self._hold(await asyncio.to_thread(_inflated_size, content, self._bodies.most_bytes))
        return await asyncio.to_thread(b"".join, _inflated(content))

    def _hold(self, size: int) -> None:
        if size > self._bodies.most_bytes:
            raise self._too_large()
        if size > _SMALL_BYTES and size - self._held > self._bodies.room:
            raise Busy("The server is holding as many large bodies as it can. Try again soon.")
        self._bodies.room -= size - self._held
        self._held = size

    def _too_large(self) -> TooLarge:
        return TooLarge(
            f"The body is larger than the limit of {self._bodies.most_bytes:,} bytes, which counts after "
            "decompression. Use a more compact kind of model, or raise ERGATIC_MAX_BODY_BYTES."
        )


def _inflated_size(content: bytes, most_bytes: int) -> int:
    size = 0
    for piece in _inflated(content):
        size += len(piece)
        if size > most_bytes:
            break
    return size


def _inflated(content: bytes) -> Iterator[bytes]:
    """A gzip file may be several joined together."""
    broken = MalformedBody("The compressed body is broken or cut short. Check Content-Encoding.")
    inflater, members = zlib.decompressobj(_ANY_HEADER), 1
    for start in range(0, len(content), _SMALL_BYTES):
        rest = content[start : start + _SMALL_BYTES]
        while rest:
            if inflater.eof:
                inflater, members = zlib.decompressobj(_ANY_HEADER), members + 1
            if members > _MOST_MEMBERS:
                raise broken
            try:
                yield inflater.decompress(rest, _PIECE_BYTES)
            except zlib.error:
                raise broken from None
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    if not inflater.eof:
        raise broken
