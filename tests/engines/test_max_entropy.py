import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from ergatic.engines.max_entropy import max_entropy
from ergatic.errors import Infeasible, InvalidRequest
from ergatic.models.inference import inferred_probability
from ergatic_schemas.named_models import InferredProbability
from tests.support import assert_close, call, example

DIE = [1, 2, 3, 4, 5, 6]
UNEVEN = [0, 3, 6, 7, 8, 11]


def solve(values, *extra, prior=None, **moments):
    """A moment is a number, or a (min, max) pair."""
    constraints = [
        {"kind": kind, **({"min": at[0], "max": at[1]} if isinstance(at, tuple) else {"equals": at})}
        for kind, at in moments.items()
    ]
    return call(max_entropy, values=values, prior=prior, constraints=[*constraints, *extra])


def expectation(weights, **limits):
    return {"kind": "expectation", "weights": list(weights), **limits}


def moments_of(values, probabilities):
    return np.array(stats.rv_discrete(values=(values, probabilities)).stats(moments="mvsk"))


def refined(rows, start):
    """The maximum-entropy distribution with E row = 0, by Newton's method in 200 digits."""
    with mpmath.workdps(200):
        matrix = mpmath.matrix([[1] * len(start), *rows])
        levels = mpmath.lu_solve(matrix * matrix.T, matrix * mpmath.matrix(np.log(start).tolist()))
        for _ in range(8):
            shares = (matrix.T * levels).apply(mpmath.exp)
            residual = matrix * shares
            residual[0] -= 1
            levels -= mpmath.lu_solve(matrix * mpmath.diag(shares) * matrix.T, residual)
        return [float(share) for share in shares]


def test_three_health_states():
    answer = call(max_entropy, **example("three-health-states"))
    ratio = (math.sqrt(33) - 1) / 8
    assert_close(answer["probabilities"], ratio ** np.arange(3) / (1 + ratio + ratio**2), rel=1e-13)
    assert_close(answer["probabilities"], [0.51, 0.31, 0.18], absolute=0.006)
    assert_close(answer["multipliers"], [-math.log(ratio) / 1.5])
    assert (answer["optimality"], answer["outcomes"]) == ("global", ["well", "unwell", "ill"])


@pytest.mark.parametrize("outcome", [1, "ill"])
def test_inferred_impairment(outcome):
    inference = InferredProbability(max_entropy=example("impairment-from-temperature"), outcome=outcome)
    assert_close(inferred_probability(inference, "/b"), 1 / 3, rel=1e-14)


@pytest.mark.parametrize(
    ("mean", "outcome", "error", "pointer"),
    [(39, 1, Infeasible, "/b/max_entropy/constraints/0"), (37, 2, InvalidRequest, "/b/outcome")],
)
def test_inference_errors_point_inside_the_model(mean, outcome, error, pointer):
    request = {"values": [36.5, 38], "constraints": [{"kind": "mean", "equals": mean}]}
    with pytest.raises(error) as caught:
        inferred_probability(InferredProbability(max_entropy=request, outcome=outcome), "/b")
    assert caught.value.errors[0][0] == pointer


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 2**-10), (0, 1e-12), (0, 1e300), (0, 1e-300)])
def test_the_unit_of_the_values_does_not_matter(shift, scale):
    moved = solve([shift + scale * each for each in DIE], mean=shift + scale * 4.5)
    jaynes = [0.05435317, 0.07877155, 0.11415998, 0.1654468, 0.23977444, 0.34749407]
    assert_close(moved["probabilities"], jaynes, absolute=1e-8)


def test_ranges_bind_only_where_they_must():
    loose = solve(DIE, mean=(3, 4))
    assert_close(loose["probabilities"], [1 / 6] * 6)
    assert loose["multipliers"] == [0]
    assert_close(solve(DIE, mean=(4.5, 5))["probabilities"], solve(DIE, mean=4.5)["probabilities"])


def test_a_prior_keeps_its_zeros():
    answer = solve([0, 1, 2, 3], prior=[1, 2, 1, 0], mean=0.5)
    assert_close(answer["probabilities"], [9 / 16, 6 / 16, 1 / 16, 0])
    assert_close(answer["relative_entropy"], stats.entropy([9, 6, 1], [1, 2, 1]))
    assert_close(answer["multipliers"], [math.log(3)])


def test_repeated_and_dependent_constraints_change_nothing():
    rounded = expectation([0.1 * each + 0.3 for each in DIE], equals=0.75)
    answer = solve(DIE, rounded, {"kind": "mean", "equals": 4.5}, expectation([7] * 6, equals=7), mean=4.5)
    assert_close(answer["probabilities"], solve(DIE, mean=4.5)["probabilities"])


@pytest.mark.parametrize(
    ("values", "moments", "expected"),
    [
        (DIE, {"mean": 6}, [0, 0, 0, 0, 0, 1]),
        (DIE, {"mean": 2.5, "variance": 0.25}, [0, 0.5, 0.5, 0, 0, 0]),
        ([0.1, 0.2, 0.3], {"mean": 0.15, "variance": 0.0025}, [0.5, 0.5, 0]),
        (DIE, {"variance": 6.25}, [0.5, 0, 0, 0, 0, 0.5]),
        ([1, 2, 2, 3], {"variance": 0}, [0, 0.5, 0.5, 0]),
        (UNEVEN, {"mean": (9.2, 10), "excess_kurtosis": -2}, [0, 0, 0, 0, 0.5, 0.5]),
    ],
)
def test_the_boundary_gives_exact_zeros(values, moments, expected):
    answer = solve(values, **moments)
    assert_close(answer["probabilities"], expected)
    assert answer["multipliers"] is None
    assert any("boundary" in warning for warning in answer["warnings"])


def test_tiny_probabilities_keep_their_digits():
    tiny = solve([0, 1, 2], mean=1e-100)
    assert_close(tiny["probabilities"], [1, 1e-100, 1e-200])
    assert_close(tiny["entropy"], 1e-100 * (1 + 100 * math.log(10)))
    mean, variance = 2.25, 0.1875 + 1e-13
    got = solve(DIE, mean=mean, variance=variance)["probabilities"]
    with mpmath.workdps(60):
        rows = [[x - mean for x in DIE], [mpmath.mpf(x - mean) ** 2 - variance for x in DIE]]
    assert_close(got, refined(rows, got), rel=1e-11)


@pytest.mark.parametrize(
    "moments",
    [
        {"mean": 6 + 1e-14},
        {"mean": 2.5, "variance": 0.25 - 1e-13},
        {"variance": 6.25 + 1e-9},
        {"variance": -1},
        {"mean": (4, 3)},
        {"variance": 0, "skewness": 0},
        {"skewness": 2, "excess_kurtosis": 1},
    ],
)
def test_infeasible(moments):
    with pytest.raises(Infeasible):
        solve(DIE, **moments)


@given(st.integers(0, 10**6))
def test_random_expectations_agree_with_linear_programming(seed):
    generator = np.random.default_rng(seed)
    weights = generator.integers(-2, 3, (3, 6)).astype(float)
    targets = weights @ generator.multinomial(4, [1 / 6] * 6) / 4 + generator.integers(2) / 4
    constraints = [expectation(row, equals=at) for row, at in zip(weights[:2], targets, strict=False)]
    constraints.append(expectation(weights[2], max=targets[2]))
    polytope = weights[2:], targets[2:], [[1] * 6, *weights[:2]], [1, *targets[:2]]
    if linprog(np.zeros(6), *polytope).status == 2:
        with pytest.raises(Infeasible):
            call(max_entropy, constraints=constraints)
        return
    got = np.array(call(max_entropy, constraints=constraints)["probabilities"])
    assert list(got > 0) == [linprog(-unit, *polytope).fun < -1e-9 for unit in np.eye(6)]
    assert_close(weights[:2] @ got, targets[:2], absolute=1e-12)
    gradient = np.log(np.where(got > 0, got, 1))
    assert_close(linprog(gradient, *polytope).fun, gradient @ got, absolute=1e-8)


def test_many_outcomes_give_the_geometric_law():
    got = solve(list(range(100_000)), mean=999)["probabilities"]
    assert_close(got, 1e-3 * np.exp(np.arange(100_000) * math.log1p(-1e-3)))


def test_four_moments_give_the_exponential_of_a_quartic():
    answer = solve(UNEVEN, mean=6, variance=4, skewness=-0.5, excess_kurtosis=1.5)
    assert_close(moments_of(UNEVEN, answer["probabilities"]), [6, 4, -0.5, 1.5])
    offsets = np.array(UNEVEN) - 6.0
    weights = np.exp(
        -(answer["multipliers"] @ np.array([offsets, offsets**2, offsets**3 / 8, offsets**4 / 16]))
    )
    assert_close(answer["probabilities"], weights / weights.sum())


def test_a_free_mean_is_searched_globally():
    answer = call(max_entropy, **example("variance-with-free-mean"))
    scanned = [solve(UNEVEN, mean=mean, variance=1)["entropy"] for mean in (2.9, 3.1, 6, 6.9, 7, 7.1, 8)]
    assert max(scanned) < answer["entropy"] < max(scanned) + 0.01
    assert_close(answer["moments"]["variance"], 1)
    assert answer["optimality"] == "global"
    assert answer["gap"] <= 1e-9


@pytest.mark.parametrize(
    ("kind", "target"), [("variance", 0.3), ("skewness", 1.2), ("excess_kurtosis", 2.8), ("skewness", -6)]
)
def test_the_search_matches_a_scan_of_the_simplex(kind, target):
    values, place = np.array([0.0, 1, 3]), ["variance", "skewness", "excess_kurtosis"].index(kind)
    logs = np.stack(np.meshgrid(*[np.linspace(-9, 9, 500)] * 2, [0.0]), axis=-1)[:, :, 0]
    grid = np.exp(logs) / np.exp(logs).sum(axis=-1, keepdims=True)
    second, third, fourth = ((grid * (values - (grid @ values)[..., None]) ** k).sum(-1) for k in (2, 3, 4))
    miss = [second, third / second**1.5, fourth / second**2 - 3][place] - target
    entropies, best = stats.entropy(grid, axis=-1), 0
    for misses, heights in ((miss, entropies), (miss.T, entropies.T)):
        crosses = misses[1:] * misses[:-1] < 0
        share = misses[:-1][crosses] / (misses[:-1] - misses[1:])[crosses]
        best = max(best, (heights[:-1][crosses] * (1 - share) + heights[1:][crosses] * share).max())
    answer = solve(values.tolist(), **{kind: target})
    assert_close(answer["entropy"], best, rel=1e-3)
    assert_close(moments_of(values, answer["probabilities"])[place + 1], target)
    assert answer["optimality"] == "global"


def test_a_fixed_mean_with_a_free_variance():
    answer = solve(UNEVEN, mean=5, excess_kurtosis=(1, 2))
    variance = answer["moments"]["variance"]
    nearby = [solve(UNEVEN, mean=5, variance=variance * by, excess_kurtosis=(1, 2)) for by in (0.99, 1, 1.01)]
    assert_close(nearby[1]["probabilities"], answer["probabilities"])
    assert max(nearby[0]["entropy"], nearby[2]["entropy"]) < answer["entropy"]
    assert answer["optimality"] == "global"


def test_a_tie_is_reported():
    answer = solve([0, 1], variance=0.09)
    assert_close(sorted(answer["probabilities"]), [0.1, 0.9])
    assert "not unique" in answer["warnings"][0]


def test_more_moments_than_freedom():
    assert_close(solve([0, 1], skewness=1.5, excess_kurtosis=0.25)["probabilities"], [0.8, 0.2])


def test_blood_counts_keep_their_moments():
    request = example("blood-counts")
    answer = call(max_entropy, **request)
    counts, edges = np.histogram(request["samples"], 6)
    assert answer["bins"]["counts"] == counts.tolist()
    assert_close(answer["values"], (edges[1:] + edges[:-1]) / 2)
    for field, found in (("samples", answer), ("reference_samples", answer["reference"])):
        data = request[field]
        observed = [np.mean(data), np.var(data), stats.skew(data), stats.kurtosis(data)]
        assert_close(moments_of(answer["values"], found["probabilities"]), observed)
    entropies = [stats.entropy(each["probabilities"]) for each in (answer, answer["reference"])]
    assert_close(answer["entropy_ratio"], entropies[0] / entropies[1])
    assert 1.08 < answer["entropy_ratio"] < 1.29


def test_bins_of_equal_count_with_the_moments_asked_for():
    samples = [each**2 for each in range(12)]
    answer = call(max_entropy, samples=samples, bins=4, binning="equal_count", constraints=[{"kind": "mean"}])
    assert answer["bins"]["counts"] == [3] * 4
    assert_close(answer["probabilities"], solve(answer["values"], mean=np.mean(samples))["probabilities"])


def test_midpoints_that_cannot_carry_the_moments():
    with pytest.raises(Infeasible, match=r"midpoints.*variance"):
        call(max_entropy, samples=[0, 0, 10, 10], bins=6)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({}, ""),
        ({"values": [1, 2], "prior": [1]}, "/prior"),
        ({"values": [1, 2], "prior": [0, 0]}, "/prior"),
        ({"values": [1, 2], "bins": 3}, "/bins"),
        ({"samples": [1, 1]}, "/samples"),
        ({"values": [1, 2], "constraints": [{"kind": "mean"}]}, "/constraints/0"),
        ({"outcomes": ["a"], "constraints": [{"kind": "mean", "equals": 1}]}, "/constraints/0"),
        ({"values": [1, 2], "constraints": [expectation([1], equals=1)]}, "/constraints/0/weights"),
    ],
)
def test_mistakes_are_located(fields, pointer):
    with pytest.raises(InvalidRequest) as caught:
        call(max_entropy, **fields)
    assert caught.value.errors[0][0] == pointer


def test_skewed_samples_fit_by_the_moments_of_their_midpoints():
    samples = stats.expon.ppf((np.arange(600) + 0.5) / 600)
    with pytest.raises(Infeasible, match="moments_of"):
        call(max_entropy, samples=samples.tolist(), bins=5)
    control = samples / 2 + 1
    answer = call(
        max_entropy,
        samples=samples.tolist(),
        reference_samples=control.tolist(),
        bins=5,
        moments_of="midpoints",
    )
    # Four moments leave no freedom on five values, so each answer is its histogram.
    counts, edges = np.histogram(samples, 5)
    control_counts = np.histogram(control, edges)[0]
    assert_close(answer["probabilities"], counts / 600)
    assert_close(answer["entropy_ratio"], stats.entropy(counts) / stats.entropy(control_counts))


@pytest.mark.parametrize("seed", range(12))
def test_two_equal_groups_keep_the_least_kurtosis(seed):
    samples = np.random.default_rng(seed).lognormal(0, 1.5, 600).tolist()
    answer = call(max_entropy, samples=samples, bins=2, binning="equal_count", moments_of="midpoints")
    assert_close(answer["probabilities"], [0.5, 0.5])
