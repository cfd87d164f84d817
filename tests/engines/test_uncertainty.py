import math

import pytest
from scipy import stats

from ergatic.engines.uncertainty import uncertainty
from ergatic.errors import InvalidRequest
from tests.support import assert_close, call, example, graph

UNIT = graph(("ok", "failed", "lambda"), ("failed", "ok", "mu"), parameters={"lambda": 0.01, "mu": 0.5})
DOWN = {"kind": "long_run", "of": ["failed"]}


def of_formula(formula, distributions, **fields):
    model = graph(
        states=["s"], parameters=dict.fromkeys(distributions, 1), rewards={"r": {"states": {"s": formula}}}
    )
    return call(
        uncertainty,
        model=model,
        measure={"kind": "long_run", "reward": "r"},
        distributions=distributions,
        **fields,
    )


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ({"kind": "uniform", "min": 1, "max": 3}, stats.uniform(1, 2)),
        ({"kind": "loguniform", "min": 1e-3, "max": 1}, stats.loguniform(1e-3, 1)),
        ({"kind": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
        ({"kind": "beta", "alpha": 2, "beta": 5}, stats.beta(2, 5)),
        ({"kind": "gamma", "shape": 3, "rate": 200}, stats.gamma(3, scale=1 / 200)),
        ({"kind": "gamma", "shape": 3, "scale": 200}, stats.gamma(3, scale=200)),
        ({"kind": "lognormal", "mu": -400, "sigma": 0.5}, stats.lognorm(0.5, scale=math.exp(-400))),
        ({"kind": "lognormal", "mean": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2 * math.exp(-0.125))),
        (
            {"kind": "lognormal", "median": 2, "error_factor": 3},
            stats.lognorm(math.log(3) / 1.6448536, scale=2),
        ),
    ],
)
def test_each_law(law, truth):
    answer = of_formula("x", {"x": law}, quantiles=[0.05, 0.5, 0.95], limit=float(truth.ppf(0.9)))
    assert abs(answer["mean"] - truth.mean()) < 5 * answer["mean_error"] < 0.01 * truth.mean()
    assert_close(truth.cdf(list(answer["quantiles"].values())), [0.05, 0.5, 0.95], absolute=2e-3)
    assert abs(answer["exceedance"]["probability"] - 0.1) < 4 * answer["exceedance"]["error"] < 0.004
    assert sum(answer["histogram"]["counts"]) == 4096


def test_sobol_indices_of_the_ishigami_function():
    angle = {"kind": "uniform", "min": -math.pi, "max": math.pi}
    answer = of_formula(
        "1e-200*(50 + sin(x)*(1 + 0.1*z^4) + 7*sin(y)^2)", dict.fromkeys("xyz", angle), samples=2**15
    )
    assert list(answer["sobol"]) == ["x", "y", "z"]
    assert_close(
        [each["first_order"] for each in answer["sobol"].values()], [0.3139, 0.4424, 0], absolute=0.01
    )
    assert_close(
        [each["total"] for each in answer["sobol"].values()], [0.5576, 0.4424, 0.2437], absolute=0.01
    )
    assert_close(answer["standard_deviation"], 1e-200 * math.sqrt(13.8446), 0.01)


def test_the_seed_decides_and_the_error_is_honest():
    request = {
        "model": UNIT,
        "measure": DOWN,
        "distributions": {"mu": {"kind": "uniform", "min": 0.2, "max": 1}},
    }
    answers = [call(uncertainty, **request, samples=1000, seed=seed) for seed in range(20)]
    assert answers[3] == call(uncertainty, **request, samples=1000, seed=3)
    scores = [(each["mean"] - 0.01 / 0.8 * math.log(1.01 / 0.21)) / each["mean_error"] for each in answers]
    assert 0.4 < sum(score**2 for score in scores) / 20 < 2.5


def test_invalid_samples_are_never_dropped_silently():
    request = {
        "model": UNIT,
        "measure": DOWN,
        "distributions": {"mu": {"kind": "uniform", "min": -1, "max": 3}},
    }
    with pytest.raises(InvalidRequest, match=r"1,024 of 4,096 samples.*negative.*on_invalid"):
        call(uncertainty, **request)
    answer = call(uncertainty, **request, on_invalid="exclude")
    assert (answer["samples"], answer["invalid_samples"]) == (3072, 1024)
    assert "conditional" in answer["warnings"][0]
    assert_close(answer["quantiles"]["0.5"], 0.01 / 1.51, 0.01)


def test_a_measure_that_does_not_vary_has_no_indices():
    answer = of_formula("x + y", {name: {"kind": "uniform", "min": 2, "max": 2} for name in "xy"}, samples=2)
    assert (answer["mean"], answer["mean_error"], answer["sobol"]) == (4.0, 0.0, None)
    assert "does not vary" in answer["warnings"][0]


def test_an_infinite_mean_is_warned_of():
    answer = of_formula("1/x", {"x": {"kind": "uniform", "min": 0, "max": 1}})
    assert "tail is heavy" in answer["warnings"][0]
    assert answer["histogram"]["scale"] == "log"


def test_the_example_owes_most_to_its_widest_law():
    answer = call(uncertainty, **example("uncertain-outages"))
    assert next(iter(answer["sobol"])) == "turbine.mttf"
    assert answer["quantiles"]["0.5"] < answer["exceedance"]["limit"] < answer["quantiles"]["0.95"]
    assert 0.05 < answer["exceedance"]["probability"] < 0.5
