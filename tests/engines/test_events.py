import math

import mpmath
import pytest

from ergatic.engines.absorption import absorption
from ergatic.engines.reliability import reliability
from ergatic.engines.stationary import stationary
from ergatic.engines.transient import transient
from ergatic.errors import InvalidRequest, TimeVarying
from tests.support import assert_close, call, example, graph

RESTORE = [{"from": "hidden", "to": "ok"}]


def proof_tested(rate, every, **fields):
    return graph(("ok", "hidden", rate), events=[{"every": every, "moves": RESTORE}], **fields)


@pytest.mark.parametrize(
    ("name", "fails"),
    [("1oo1", lambda q: q), ("1oo2", lambda q: q**2), ("2oo3", lambda q: 3 * q**2 - 2 * q**3)],
)
def test_the_protection_examples_give_pfd_average(name, fails):
    answer = call(reliability, **example(f"protection-{name}"))
    with mpmath.workdps(30):
        average = float(mpmath.quad(lambda t: fails(-mpmath.expm1(-5e-6 * t)), [0, 8760]) / 8760)
    assert_close([answer["mean_unavailability"][-1], answer["unavailability"]], [average] * 2)
    assert answer["point_availability"][-1] == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("times", [[0.3], [0.1 + 0.2], {"stop": 0.9, "count": 10}, [1e8, 0.7]])
def test_a_result_at_an_event_is_the_one_after_it_in_decimal_too(times):
    answer = call(transient, model=proof_tested(1, 0.1), times=times)
    assert [row[1] for row in answer["probabilities"]] == [0] * len(answer["times"])


def test_moves_earn_their_jump_rewards():
    rewards = {"cost": {"transitions": [{"from": "hidden", "to": "ok", "value": 10}]}}
    model = proof_tested(0.5, 2, rewards=rewards)
    answer = call(transient, model=model, times=[1.9, 2, 2e9 + 1])
    each = 10 * -math.expm1(-1)
    assert_close(answer["accumulated_rewards"]["cost"], [0, each, 1e9 * each])
    assert_close(call(stationary, model=model)["rewards"]["cost"], each / 2)


def test_events_at_one_instant_apply_in_their_listed_order_and_moves_at_once():
    first = {"at": [0, 5], "moves": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]}
    second = {"every": 5, "moves": [{"from": "c", "to": "a", "probability": 0.25}]}
    model = graph(states=["a", "b", "c"], events=[first, second])
    assert call(transient, model=model, times=[0, 5])["probabilities"] == [[0, 1, 0], [0.25, 0, 0.75]]


def test_staggered_tests_start_at_first():
    model = graph(("ok", "hidden", 0.1), events=[{"every": 10, "first": 25, "moves": RESTORE}])
    answer = call(transient, model=model, times=[24, 27, 1e6])
    assert_close(
        [row[0] for row in answer["probabilities"]], [math.exp(-2.4), math.exp(-0.2), math.exp(-0.5)]
    )


def test_events_in_discrete_time_follow_the_step():
    answer = call(
        transient,
        model=proof_tested(0.5, 3, time="discrete", labels={"ok": ["ok"]}),
        times=[2, 3, 3 * 10**8 + 1],
    )
    assert_close(answer["labels"]["ok"], [0.25, 1, 0.5])
    assert_close(answer["time_in_labels"]["ok"], [1.5, 1.75, 1.75e8 + 1])


def test_a_single_event_changes_where_the_long_run_ends():
    event = {"at": [1], "moves": [{"from": "a", "to": "c"}]}
    answer = call(stationary, model=graph(("a", "b", 1), states=["a", "b", "c"], events=[event]))
    assert_close(answer["probabilities"], [0, -math.expm1(-1), math.exp(-1)])


def test_the_long_run_of_repeating_events_is_the_average_over_a_period():
    answer = call(stationary, model=proof_tested(1e-12, 1000))
    assert_close(answer["probabilities"][1], 5e-10 - 1e-18 / 6)
    assert answer["period"] == 1000


def test_intervals_without_a_common_period_are_refused_in_the_long_run():
    model = proof_tested(1, 1)
    model["events"].append({"every": math.pi, "moves": RESTORE})
    with pytest.raises(TimeVarying, match="no common period"):
        call(stationary, model=model)


def test_the_mean_life_of_a_tested_pair():
    rate, interval = mpmath.mpf("1e-9"), 100
    model = graph(
        ("ok", "hidden", 2e-9), ("hidden", "failed", 1e-9), events=[{"every": interval, "moves": RESTORE}]
    )
    answer = call(absorption, model=model)
    with mpmath.workdps(60):

        def survival(t):
            return 1 - mpmath.expm1(-rate * t) ** 2

        again = survival(interval)
        area, moment = (mpmath.quad(lambda t, k=k: t**k * survival(t), [0, interval]) for k in (0, 1))
        mean = area / (1 - again)
        second = 2 * (moment / (1 - again) + area * interval * again / (1 - again) ** 2)
        assert_close([answer["mean_time"], answer["variance"]], [float(mean), float(second - mean**2)])


def test_a_target_that_only_an_event_enters():
    model = graph(
        states=["a", "b"], events=[{"every": 2, "moves": [{"from": "a", "to": "b", "probability": 0.2}]}]
    )
    answer = call(absorption, model=model)
    assert_close([answer["mean_time"], answer["variance"]], [10, 80])


@pytest.mark.parametrize(
    ("event", "clue"),
    [
        ({"moves": RESTORE}, "either `every`"),
        ({"every": 1, "moves": [*RESTORE, *RESTORE]}, "sum to 2"),
        ({"every": 1, "moves": [{"from": "hiden", "to": "ok"}]}, "Did you mean 'hidden'"),
    ],
)
def test_a_bad_event_is_explained(event, clue):
    with pytest.raises(InvalidRequest, match=clue):
        call(transient, model=graph(("ok", "hidden", 1), events=[event]), times=[1])


def test_events_go_on_repeating_after_a_surge_has_died_away():
    answer = call(transient, model=proof_tested("0.1 + exp(-t)", 2), times=[1e9 + 1])
    assert_close(answer["probabilities"][0][0], math.exp(-0.1))


def test_the_phases_of_a_periodic_chain_are_one_class():
    model = graph(
        ("a", "b", 1),
        ("b", "a", 1),
        time="discrete",
        events=[{"every": 2, "moves": [{"from": "a", "to": "a"}]}],
    )
    assert call(stationary, model=model)["unique"]
