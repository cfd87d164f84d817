import pytest

from ergatic.engines.absorption import absorption
from ergatic.engines.stationary import stationary
from ergatic.engines.transient import transient
from ergatic.errors import InvalidRequest
from tests.support import assert_close, call, example


@pytest.mark.parametrize(
    ("name", "published", "ratio", "cycle"),
    [
        ("restart-recovery", [0.5, 0.1, 0.2, 0.2], 1.3, 18),
        ("restart-recovery-balanced", [0.4, 0.2, 0.2, 0.2], 0.9, 21),
        ("restart-recovery-rare", None, 6.3, 116),
    ],
)
def test_the_stationary_restart_runs(name, published, ratio, cycle):
    answer = call(stationary, **example(name))
    assert (round(answer["indicators"]["safety_ratio"], 1), round(answer["indicators"]["cycle_time"])) == (
        ratio,
        cycle,
    )
    assert published in (None, [round(each + 1e-9, 1) for each in answer["probabilities"]])


def test_the_restart_run_at_time_ten():
    answer = call(transient, **example("restart-recovery-frequent"))
    assert_close(answer["probabilities"][50], [0.13, 0.16, 0.28, 0.43], absolute=0.005)
    assert round(answer["indicators"]["safety_ratio"][50], 1) == 0.3


def test_stepping_back_has_a_product_form():
    model = example("step-back-recovery")["model"] | {"accident_rate": [0.1, 0.2, 0.3]}
    weights = [1, 0.2, 0.2 * 0.8, 0.2 * 0.8 * 1.5]
    assert_close(call(stationary, model=model)["probabilities"], [each / sum(weights) for each in weights])


def test_the_five_stage_surge():
    answer = call(transient, **example("five-stage-surge"))
    assert answer["states"] == ["S0", "S0b", "S1", "S2", "S2b", "S3", "S3b", "S4", "S4b", "S5", "S5b"]
    assert_close(answer["probabilities"][-1][1], 0.712271, absolute=1e-6)
    frozen = call(stationary, **example("five-stage-surge-frozen"))
    assert_close(frozen["probabilities"][1], 0.70888, absolute=5e-6)
    assert_close(frozen["probabilities"][0] / frozen["labels"]["up"], (2 / 3) ** 5)


def test_impaired_rates_and_impairment_by_stage():
    model = {
        "kind": "operator_recovery",
        "accident_rate": 1,
        "repair_rates": [2, 4],
        "impairment": [0.5, 0.2],
        "impaired_repair_rates": [1],
    }
    times = [0.4, 0.6, 0.5, 0.125, 0.5]
    assert_close(call(stationary, model=model)["probabilities"], [each / sum(times) for each in times])


def test_the_fatal_plateau_is_called_one():
    answer = call(transient, **example("fatal-shocks"))
    last = answer["probabilities"][-1]
    assert_close([last[0], last[-1]], [0.689, 0.106], absolute=5e-4)
    assert "plateau" in answer["warnings"][0]
    ending = call(stationary, model=example("fatal-shocks")["model"], freeze={"at": 50})
    assert ending["labels"]["fatal"] == pytest.approx(1, abs=1e-15)
    assert "absorbed in 'SA'" in ending["warnings"][0]


def test_one_fatal_stage():
    model = {
        "kind": "fatal_recovery",
        "accident_rate": 1,
        "repair_rate": 2,
        "stages": 1,
        "impairment": 0.3,
        "fatality": 0.7,
    }
    assert_close(call(absorption, model=model)["mean_time"], (1 + 0.3 / 0.6) / 0.7)
    with pytest.raises(InvalidRequest, match="sum at most 1"):
        call(absorption, model=model | {"fatality": 0.8})


def test_operator_errors():
    assert_close(call(stationary, **example("operator-errors"))["labels"]["up"], 1 / 1.026)


def test_a_field_may_be_used_in_a_reward():
    model = example("operator-errors")["model"] | {
        "rewards": {"effort": {"states": {"S0": "recovery_rates[2]"}}}
    }
    assert_close(call(stationary, model=model)["rewards"]["effort"], 5 / 1.026)


def test_down_follows_an_up_of_the_callers():
    answer = call(stationary, model=example("restart-recovery")["model"] | {"labels": {"up": ["S0", "S1"]}})
    assert_close([answer["labels"]["up"], answer["labels"]["down"]], [0.6, 0.4])
