import math

from ergatic.engines.reliability import reliability
from tests.support import assert_close, call, example, graph


def test_a_repairable_unit():
    answer = call(reliability, **example("repairable-unit"), times=[0, 10])
    figures = {"availability": 50 / 51, "mttf": 100, "mean_up_time": 100, "mean_down_time": 2, "mtbf": 102}
    assert_close([answer[name] for name in figures], list(figures.values()))
    assert_close(answer["reliability"], [1, math.exp(-0.1)])
    assert_close(answer["hazard"], [0.01, 0.01])
    assert_close(answer["point_availability"], [1, (50 + math.exp(-5.1)) / 51])
    assert_close(answer["mean_unavailability"], [0, (1 + math.expm1(-5.1) / 5.1) / 51])


def test_the_ageing_example():
    answer = call(reliability, **example("ageing-system"))
    mttf = 40 + 0.8 * 10 + 0.2 * 25
    assert_close([answer["mttf"], answer["availability"]], [mttf, mttf / (mttf + 2)])


def test_tiny_unreliabilities_keep_their_digits():
    answer = call(reliability, model=graph(("a", "b", 2e-20), ("b", "c", 1e-20)), up=["a", "b"], times=[1])
    assert_close([answer["unreliability"][0], answer["hazard"][0], answer["mttf"]], [1e-40, 2e-40, 1.5e20])
    assert (answer["availability"], answer["mtbf"]) == (0, None)


def test_a_weibull_hazard_that_is_infinite_at_the_start():
    model = graph(("ok", "failed", "0.5/100*(t/100)^-0.5"), ("failed", "ok", 1))
    answer = call(reliability, model=model, up=["ok"], times=[0, 25])
    assert_close([answer["mttf"], answer["reliability"][1], answer["hazard"][1]], [200, math.exp(-0.5), 0.01])
    assert (answer["hazard"][0], answer["availability"]) == (None, None)
    assert len(answer["warnings"]) == 2


def test_a_year_of_shifts():
    answer = call(reliability, **example("shift-work"))
    assert_close(answer["reliability"][-1], math.exp(-365 * 8 * 0.009))
    assert_close(answer["mean_down_time"], 2)
    assert_close(answer["mean_unavailability"][-1], answer["unavailability"], rel=1e-3)


def test_failure_that_is_not_certain():
    model = graph(("run", "failed", 1), ("run", "retired", 3))
    answer = call(reliability, model=model, up=["run", "retired"])
    assert (answer["mttf"], answer["failure_probability"], answer["conditional_mttf"]) == (None, 0.25, 0.25)
    assert "times" not in answer


def test_discrete_time():
    model = graph(("ok", "failed", 0.1), ("failed", "ok", 0.5), time="discrete")
    answer = call(reliability, model=model, up=["ok"], times=[2])
    assert_close(
        [answer["mttf"], answer["mtbf"], answer["hazard"][0], answer["reliability"][0]], [10, 12, 0.1, 0.81]
    )
    assert_close(answer["mean_unavailability"], [0.05])


def test_many_independent_units_need_no_chain():
    units = [{"name": f"u{i}", "failure_rate": 0.001, "repair_rate": 0.1} for i in range(50)]
    answer = call(reliability, model={"kind": "components", "components": units, "demand": 50}, times=[10])
    assert_close([answer["availability"], answer["mttf"], answer["mean_up_time"]], [1.01**-50, 20, 20])
    assert_close(answer["reliability"], [math.exp(-0.5)])


def test_a_rate_that_rises_from_zero_every_day():
    rate = "1e-3*(1 - cos(2*pi*t/24))"
    model = graph(("a", "b", rate), ("b", "c", rate), ("c", "a", rate))
    assert_close(call(reliability, model=model, up=["a", "b"])["availability"], 2 / 3)


def test_a_hazard_that_goes_wrong_after_the_times_costs_only_the_mttf():
    answer = call(reliability, model=graph(("a", "b", "0.1 - 0.0001*t")), up=["a"], times=[10])
    assert_close(answer["reliability"], [math.exp(-0.995)])
    assert answer["mttf"] is None
    assert "negative" in answer["warnings"][-1]


def test_a_hazard_that_is_constant_in_fact_has_a_long_run():
    model = graph(("a", "b", "k/10*(t/10)^(k-1) + x*sin(t)"), ("b", "a", 0.9), parameters={"k": 1, "x": 0})
    assert_close(call(reliability, model=model, up=["a"])["availability"], 0.9)
