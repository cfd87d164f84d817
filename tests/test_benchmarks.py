import time

import pytest

from benchmarks.harness import QUICK_VARIABLE, check_agreement, isolated, speed_row


def test_a_missed_target_is_reported_as_missed(monkeypatch):
    monkeypatch.delenv(QUICK_VARIABLE, raising=False)
    assert [speed_row("work", 1.0, "peer", peer, 5).met for peer in (4.9, 5.0, None)] == [False, True, None]


def test_answers_that_disagree_stop_the_run():
    with pytest.raises(AssertionError, match="tail"):
        check_agreement("tail", [1e-44], [4e-21], 1e-5)


def test_a_peer_is_stopped_at_its_time_limit():
    assert isolated(divmod, 7, 2, seconds=120) == (3, 1)
    assert isolated(time.sleep, 3600, seconds=0.1) is None
