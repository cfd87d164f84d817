"""The bytes of a request → the bytes of its answer. The same code runs in the server and in a worker."""

import gc
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

from pydantic import BaseModel
from pydantic_core import to_json

from ergatic import budget
from ergatic.analyses import ANALYSES, Analysis, find_analysis
from ergatic.formats.json_body import read_json
from ergatic.runtime.multipart import read_form
from ergatic.runtime.validation import validated
from ergatic_schemas.common import Response
from ergatic_schemas.jobs import JobRequest

JSON = "application/json"
_MEMORY_PER_BODY_BYTE = 16


class Call(NamedTuple):
    analysis: str
    body: bytes
    content_type: str = JSON
    wants_csv: bool = False


class Reply(NamedTuple):
    content: bytes
    media_type: str = JSON
    file_name: str | None = None


class CheckedJob(NamedTuple):
    analysis: str
    fingerprint: str
    """The same for two bodies that differ only in layout."""


def answer(call: Call, in_server: bool = False) -> Reply:
    analysis = ANALYSES[call.analysis]
    is_form = analysis.takes_files and call.content_type.lower().startswith("multipart/")
    with _parsing(call.body):
        data = read_form(call.body, call.content_type) if is_form else read_json(call.body)
        request = checked_request(analysis, data, len(call.body))
        del data
    if in_server and not analysis.inline:
        raise budget.NeedsWorker
    return _encoded(analysis, analysis.solve(request), call)


def check_job(body: bytes, in_server: bool = False) -> CheckedJob:
    """Refuse a job whose request does not fit its schema. The model itself is judged when the job runs."""
    with _parsing(body):
        job = validated(JobRequest, read_json(body))
        validated(find_analysis(job.analysis, "/analysis").request_type, job.request, "/request", len(body))
    plain = json.dumps([job.analysis, sorted(job.request.items())])
    return CheckedJob(job.analysis, hashlib.sha256(plain.encode()).hexdigest())


def answer_job(body: bytes) -> bytes:
    with _parsing(body):
        job = validated(JobRequest, read_json(body))
        analysis = find_analysis(job.analysis, "/analysis")
        request = checked_request(analysis, job.request, len(body))
        del job
    return to_json(analysis.solve(request))


@contextmanager
def _parsing(body: bytes) -> Iterator[None]:
    """Parsing makes millions of containers and no cycles, so the collector would only slow it down."""
    budget.reserve("Reading the body", memory=_MEMORY_PER_BODY_BYTE * len(body))
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def checked_request(analysis: Analysis, data: object, body_bytes: int = 0) -> BaseModel:
    """Its `deadline` holds from here on."""
    request = validated(analysis.request_type, data, body_bytes=body_bytes)
    deadline = getattr(getattr(request, "options", request), "deadline", None)
    if deadline is not None:
        budget.shorten(deadline)
    return request


def _encoded(analysis: Analysis, response: BaseModel, call: Call) -> Reply:
    if analysis.gives_file:
        file = cast(Any, response)
        return Reply(file.data(), file.media_type, file.name)
    if call.wants_csv and isinstance(response, Response):
        from ergatic.formats.tabular import as_csv

        if (table := as_csv(response)) is not None:
            return Reply(table.encode(), "text/csv; charset=utf-8", f"{analysis.identifier}.csv")
    return Reply(to_json(response))
