"""Zip files, read only once their unpacked size is known to be within the limits."""

import io
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import PurePosixPath

from ergatic import budget
from ergatic.errors import InvalidRequest, TooLarge
from ergatic.formats.upload import Upload

_MOST_MEMBERS = 2000
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""The other methods unpack a whole block at once, whatever size it declares."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError, OverflowError)


def is_zip(upload: Upload) -> bool:
    return upload.content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def members(upload: Upload) -> list[Upload]:
    """The files inside, named by their paths."""
    try:
        with zipfile.ZipFile(io.BytesIO(upload.content)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            _check_sizes(upload.name, entries)
            return [
                Upload(entry.filename, archive.open(entry).read(entry.file_size + 1)) for entry in entries
            ]
    except _DAMAGE:
        raise InvalidRequest(f"{upload.name} is damaged or encrypted. Save it again.", "/file") from None


def _check_sizes(name: str, entries: list[zipfile.ZipInfo]) -> None:
    size, allowed = sum(entry.file_size for entry in entries), budget.current().limits.body_bytes
    if size > allowed or len(entries) > _MOST_MEMBERS:
        raise TooLarge(
            f"{name} unpacks to {size:,} bytes in {len(entries):,} files; the limits are {allowed:,} and "
            f"{_MOST_MEMBERS:,}. Split it, or save it as CSV.",
            "/file",
        )
    if any(entry.compress_type not in _BOUNDED_METHODS for entry in entries):
        raise InvalidRequest(f"{name} uses an unusual compression. Save it as an ordinary zip.", "/file")
    budget.reserve(name, operations=10 * size, memory=2 * size)


def is_workbook(inside: Iterable[Upload]) -> bool:
    return any(member.name in ("[Content_Types].xml", "mimetype") for member in inside)


def unpacked(files: Iterable[Upload]) -> list[Upload]:
    """The files, with each zip but a workbook replaced by what it holds."""
    found: list[Upload] = []
    for upload in files:
        if is_zip(upload) and not is_workbook(inside := members(upload)):
            paths = [PurePosixPath(member.name) for member in inside]
            found += [
                Upload(path.name, member.content)
                for path, member in zip(paths, inside, strict=True)
                if not path.name.startswith(".")
            ]
        else:
            found.append(upload._replace(name=upload.name or "The file"))
        allowed = budget.current().limits.body_bytes
        if sum(len(each.content) for each in found) > allowed:
            raise TooLarge(f"The files unpack to more than {allowed:,} bytes. Send fewer.", "/file")
    if not found:
        raise InvalidRequest("There is no file. Send one in the form field `file`.", "/file")
    return found


def zipped(files: Iterable[Upload]) -> bytes:
    """The same files always give the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files:
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED, 3)
    return content.getvalue()
