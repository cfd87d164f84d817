"""Analyses that run in the background and outlive a restart."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from ergatic_schemas.common import Input, Omittable, Output
from ergatic_schemas.problems import Problem

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobRequest(Input):
    """An analysis to run in the background."""

    analysis: str
    """The route under `/v1/`, such as `sweep`."""
    request: dict[str, Any]
    """The JSON body that the route takes. Its `deadline` counts from the start of the run."""


class JobSummary(Output):
    """A job, without its outcome."""

    id: str
    """Its name under `/v1/jobs/`."""
    analysis: str
    """The analysis that it runs."""
    status: JobStatus
    """`succeeded`, `failed` and `cancelled` are final."""
    progress: float = Field(ge=0, le=1)
    """The share that is done, as far as the analysis can tell."""
    created_at: datetime
    """When it was accepted."""
    started_at: Omittable[datetime] = None
    """When its latest run began."""
    finished_at: Omittable[datetime] = None
    """When it reached its final status."""
    expires_at: Omittable[datetime] = None
    """When the finished job will be forgotten."""


class Job(JobSummary):
    """A job, with its outcome if it has one."""

    result: Omittable[dict[str, Any]] = None
    """The analysis's response, once the job has succeeded."""
    problem: Omittable[Problem] = None
    """Why the job failed. Its pointers are relative to `request`."""


class JobList(Output):
    """A page of the caller's jobs."""

    jobs: list[JobSummary]
    """The newest first."""
    next: Omittable[str] = None
    """The value of `before` that gives the next page, if there is one."""
