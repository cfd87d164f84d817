import sqlite3
import time
from contextlib import closing

import pytest

from ergatic.runtime.job_store import JobStore, Submission
from ergatic.runtime.problems import NotFound
from ergatic.settings import Settings

SUBMISSION = Submission("owner", None, "print", "stationary", b"{}")


def opened(folder, **settings):
    return closing(JobStore(Settings(data_dir=folder, **settings)))


def test_a_job_is_taken_over_only_when_its_server_has_gone(tmp_path):
    with opened(tmp_path) as second:
        with opened(tmp_path) as first:
            job = first.add(SUBMISSION)
            assert first.claim() == (job.id, b"{}")
            first.tidy({job.id: 0.5})
            second.tidy({})
            assert second.claim() is None
            assert second.find("owner", job.id)[0].progress == 0.5
        second.tidy({})
        assert second.claim() == (job.id, b"{}")


def test_a_cancelled_job_stays_cancelled(tmp_path):
    with opened(tmp_path) as store:
        job = store.add(SUBMISSION)
        store.claim()
        store.cancel("owner", job.id)
        store.finish(job.id, "succeeded", b"{}")
        found, outcome = store.find("owner", job.id)
        assert (found.status, outcome) == ("cancelled", [])


def test_only_finished_jobs_expire_and_they_free_their_key_and_their_space(tmp_path, monkeypatch):
    keyed = SUBMISSION._replace(idempotency_key="key")
    with opened(tmp_path, job_ttl_seconds=100, job_store_bytes=4 * 2**20) as store:
        done, waiting = store.add(keyed), store.add(SUBMISSION)
        store.claim()
        store.finish(done.id, "succeeded", b"x" * 3 * 2**20)
        assert b"".join(store.find("owner", done.id)[1]) == b"x" * 3 * 2**20
        large = keyed._replace(idempotency_key=None, body=b"x" * 2 * 2**20)
        with pytest.raises(sqlite3.OperationalError, match="full"):
            store.add(large)
        later = time.time() + 101
        monkeypatch.setattr(time, "time", lambda: later)
        with pytest.raises(NotFound):
            store.find("owner", done.id)
        assert [job.id for job in store.page("owner", None, None, 10).jobs] == [waiting.id]
        assert store.add(large._replace(idempotency_key="key")).id != done.id
