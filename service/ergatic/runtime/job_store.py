"""Jobs in SQLite. What a method has returned is on disk. Use a store from one thread only.

Several servers on one machine may share a store. Each marks the jobs it runs with its own name, and
a job whose server is no longer alive goes back to the queue.
"""

import sqlite3
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from ergatic.errors import Busy, InvalidRequest
from ergatic.runtime.job_schema import open_database
from ergatic.runtime.presence import Presence
from ergatic.runtime.problems import NotFound
from ergatic.settings import Settings
from ergatic_schemas.jobs import JobList, JobStatus, JobSummary

_PART_BYTES = 2**20
"""Bodies are kept in parts, because the sqlite3 module holds the GIL while it copies a value."""
_VISIBLE = "owner = ? AND (expires_at IS NULL OR expires_at > ?)"


class Submission(NamedTuple):
    owner: str
    idempotency_key: str | None
    fingerprint: str
    analysis: str
    body: bytes


class JobStore:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._database = open_database(settings.data_dir, settings.job_store_bytes)
        self._presence = Presence(settings.data_dir / "servers")

    def close(self) -> None:
        self._presence.close()
        self._database.close()

    def add(self, job: Submission) -> JobSummary:
        """The new job, or the earlier one with the same idempotency key."""
        with self._writing():
            self._forget_expired()
            earlier = self._database.execute(
                "SELECT * FROM jobs WHERE owner = ? AND idempotency_key = ?", (job.owner, job.idempotency_key)
            ).fetchone()
            if earlier is None:
                return self._insert(job)
        if earlier["fingerprint"] != job.fingerprint:
            raise InvalidRequest(
                f"This Idempotency-Key was used for a different request, job {earlier['id']}. Use a new key."
            )
        return _summary(earlier)

    def find(self, owner: str, identifier: str) -> tuple[JobSummary, list[bytes]]:
        """The job, and the parts of its result or problem."""
        with self._transaction("DEFERRED"):
            row = self._row(owner, identifier)
            return _summary(row), self._parts(identifier, "outcome")

    def page(self, owner: str, status: JobStatus | None, before: int | None, limit: int) -> JobList:
        rows = self._database.execute(
            f"SELECT * FROM jobs WHERE {_VISIBLE} AND status = coalesce(?, status) "
            "AND number < coalesce(?, number + 1) ORDER BY number DESC LIMIT ?",
            (owner, time.time(), status, before, limit + 1),
        ).fetchall()
        following = str(rows[limit - 1]["number"]) if len(rows) > limit else None
        return JobList(jobs=[_summary(row) for row in rows[:limit]], next=following)

    def cancel(self, owner: str, identifier: str) -> None:
        with self._writing():
            if self._row(owner, identifier)["finished_at"] is None:
                self._end(identifier, "cancelled")

    def claim(self) -> tuple[str, bytes] | None:
        """Mark the oldest queued job as running here, and give its id and its body."""
        with self._writing():
            row = self._database.execute(
                "SELECT id FROM jobs WHERE status = 'queued' ORDER BY number LIMIT 1"
            ).fetchone()
            if row is None:
                return None
            self._database.execute(
                "UPDATE jobs SET status = 'running', server = ?, started_at = ? WHERE id = ?",
                (self._presence.name, time.time(), row["id"]),
            )
            return row["id"], b"".join(self._parts(row["id"], "request"))

    def finish(self, identifier: str, status: JobStatus, outcome: bytes) -> None:
        """Does nothing to a job that was cancelled meanwhile."""
        with self._writing():
            if identifier in self.running_here():
                self._end(identifier, status)
                self._store_parts(identifier, "outcome", outcome)

    def running_here(self) -> set[str]:
        rows = self._database.execute(
            "SELECT id FROM jobs WHERE status = 'running' AND server = ?", (self._presence.name,)
        )
        return {row["id"] for row in rows}

    def count_queued(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM jobs WHERE status = 'queued'").fetchone()[0])

    def tidy(self, progress: Mapping[str, float]) -> None:
        """Note the progress of running jobs, queue the orphaned again, and forget the expired."""
        with self._writing():
            self._database.executemany(
                "UPDATE jobs SET progress = :share "
                "WHERE id = :id AND status = 'running' AND progress != :share",
                [{"id": identifier, "share": share} for identifier, share in progress.items()],
            )
            alive = self._presence.alive()
            self._database.execute(
                "UPDATE jobs SET status = 'queued', progress = 0, server = NULL, started_at = NULL "
                f"WHERE status = 'running' AND server NOT IN ({','.join('?' * len(alive))})",
                alive,
            )
            self._forget_expired()

    def _writing(self) -> AbstractContextManager[None]:
        return self._transaction("IMMEDIATE")

    @contextmanager
    def _transaction(self, kind: str) -> Iterator[None]:
        self._database.execute(f"BEGIN {kind}")
        with self._database:
            yield

    def _insert(self, job: Submission) -> JobSummary:
        if self.count_queued() >= self._settings.job_queue_size:
            raise Busy(f"{self._settings.job_queue_size:,} jobs are waiting already. Try again later.")
        identifier = uuid.uuid4().hex
        self._database.execute(
            "INSERT INTO jobs (id, owner, idempotency_key, fingerprint, analysis, created_at) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            (identifier, job.owner, job.idempotency_key, job.fingerprint, job.analysis, time.time()),
        )
        self._store_parts(identifier, "request", job.body)
        return _summary(self._row(job.owner, identifier))

    def _row(self, owner: str, identifier: str) -> sqlite3.Row:
        row: sqlite3.Row | None = self._database.execute(
            f"SELECT * FROM jobs WHERE id = ? AND {_VISIBLE}", (identifier, owner, time.time())
        ).fetchone()
        if row is None:
            raise NotFound(
                f"There is no job {identifier[:100]!r}. It may have expired; /v1/jobs lists the rest."
            )
        return row

    def _end(self, identifier: str, status: JobStatus) -> None:
        now = time.time()
        self._database.execute(
            "UPDATE jobs SET status = ?, finished_at = ?, expires_at = ?, progress = max(progress, ?) "
            "WHERE id = ?",
            (status, now, now + self._settings.job_ttl_seconds, float(status == "succeeded"), identifier),
        )
        self._database.execute("DELETE FROM parts WHERE job = ?", (identifier,))

    def _forget_expired(self) -> None:
        self._database.execute("DELETE FROM jobs WHERE expires_at <= ?", (time.time(),))

    def _store_parts(self, identifier: str, kind: str, content: bytes) -> None:
        view = memoryview(content)
        self._database.executemany(
            "INSERT INTO parts VALUES (?, ?, ?, ?)",
            ((identifier, kind, at, view[at : at + _PART_BYTES]) for at in range(0, len(view), _PART_BYTES)),
        )

    def _parts(self, identifier: str, kind: str) -> list[bytes]:
        rows = self._database.execute(
            "SELECT content FROM parts WHERE job = ? AND kind = ? ORDER BY position", (identifier, kind)
        )
        return [row["content"] for row in rows]


def _summary(row: sqlite3.Row) -> JobSummary:
    return JobSummary.model_validate(dict(row))
