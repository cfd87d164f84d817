import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from ergatic.engines.closed_form import MOST_STATES, closed_form
from ergatic.engines.transient import transient
from ergatic.errors import InvalidRequest, TimeVarying, TooLarge
from tests.support import assert_close, call, example, graph


def series(rates, **fields):
    return graph(*((str(place), str(place + 1), rate) for place, rate in enumerate(rates)), **fields)


def summed(formula, time):
    total = dict(enumerate(formula.get("impulses", []))).get(time, 0)
    for term in formula["terms"]:
        angle = term["frequency"] * time
        wave = term["coefficient"] * math.cos(angle) + term["sine_coefficient"] * math.sin(angle)
        total += time ** term["power"] * math.exp(term["rate"] * time) * wave
    return total


def read(text, times):
    """The text's values, as the service's own parser reads it."""
    model = graph(("a", "b", 0), rewards={"text": {"states": {"a": text}}})
    return call(transient, model=model, times=times)["rewards"]["text"]


def poles(answer):
    return [(complex(pole["real"], pole["imaginary"]), pole["multiplicity"]) for pole in answer["poles"]]


def test_the_ageing_system():
    answer = call(closed_form, **example("ageing-system-closed-form"))
    assert answer["characteristic_polynomial"] == [1, 0.665, 0.09, 0.00275, 0]
    assert answer["determinant"] == "s^4 + 0.665*s^3 + 0.09*s^2 + 0.00275*s"
    assert_close(answer["numerators"][0], np.poly([-0.1, -0.04, -0.5]))
    generator = [[-0.025, 0.02, 0.005, 0], [0, -0.1, 0, 0.1], [0, 0, -0.04, 0.04], [0.5, 0, 0, -0.5]]
    want = expm(24 * np.array(generator))[0]
    assert_close([summed(formula, 24) for formula in answer["probabilities"]], want, 1e-13)
    assert_close(read(answer["labels"]["down"]["text"], [24]), want[3:])


def test_two_states_read_as_in_a_textbook():
    model = graph(("ok", "failed", 0.1), ("failed", "ok", 0.4), rewards={"cost": {"states": {"failed": -10}}})
    answer = call(closed_form, model=model)
    assert [each["text"] for each in answer["probabilities"]] == [
        "0.8 + 0.2*exp(-0.5*t)",
        "0.2 - 0.2*exp(-0.5*t)",
    ]
    assert answer["probabilities"][0]["transform"] == "(s + 0.4)/(s^2 + 0.5*s)"
    assert answer["rewards"]["cost"]["text"] == "-2 + 2*exp(-0.5*t)"


def test_rates_that_differ_only_by_rounding_make_one_pole():
    answer = call(closed_form, model=series([0.3, 0.1 + 0.2, "3*0.1"]))
    assert poles(answer) == [(0, 1), (-0.3, 3)]
    assert answer["probabilities"][2]["text"] == "0.045*t^2*exp(-0.3*t)"


def test_nearly_repeated_poles_give_terms_that_do_not_cancel():
    answer = call(closed_form, model=series([1, 1 + 1e-9]))
    assert poles(answer) == [(0, 1), (-1, 1), (-1 - 1e-9, 1)]
    assert_close(summed(answer["probabilities"][1], 2), -math.exp(-2) * math.expm1(-2e-9) / 1e-9, 1e-12)
    assert answer["warnings"] == []


def test_complex_poles():
    answer = call(closed_form, model=graph(("a", "b", 1), ("b", "c", 1), ("c", "a", 1)))
    frequency = math.sqrt(3) / 2
    assert poles(answer) == [(0, 1), (complex(-1.5, frequency), 1), (complex(-1.5, -frequency), 1)]
    assert_close(
        read(answer["probabilities"][0]["text"], [1]), [(1 + 2 * math.exp(-1.5) * math.cos(frequency)) / 3]
    )


def test_a_stiff_pole_keeps_its_digits():
    answer = call(closed_form, model=graph(("a", "b", 1e-15), ("b", "a", 1), ("b", "c", 1e-15)))
    assert_close([pole["real"] for pole in answer["poles"]], [0, -1e-30, -1], 1e-14)


def test_terms_that_must_cancel_come_with_a_warning():
    answer = call(closed_form, model=series(range(MOST_STATES - 1, 0, -1)))
    last = answer["probabilities"][-1]
    assert [term["coefficient"] for term in last["terms"]] == [
        (-1) ** k * math.comb(31, k) for k in range(32)
    ]
    assert "largely cancel" in answer["warnings"][0]


def test_a_number_beyond_floating_point_is_null():
    answer = call(closed_form, model=series([1e-200, 2e-200]))
    assert answer["characteristic_polynomial"] == [1, 3e-200, None, 0]
    assert mpmath.mpf(answer["determinant"].split(" + ")[-1].removesuffix("*s")) == mpmath.mpf("2e-400")
    assert "Null" in answer["warnings"][0]


@pytest.mark.parametrize(
    ("matrix", "text"),
    [
        ([[0.9, 0.1], [0.4, 0.6]], "0.8 + 0.2*0.5^t"),
        ([[0, 1], [1, 0]], "0.5 + 0.5*cos(pi*t)"),
        ([[0.5, 0.5], [0.5, 0.5]], "0.5 + 0.5*max(0, 1 - t)"),
        ([[1]], "1"),
    ],
)
def test_discrete_time(matrix, text):
    answer = call(closed_form, model={"kind": "matrix", "time": "discrete", "matrix": matrix})
    assert answer["probabilities"][0]["text"] == text


@given(st.integers(0, 2**32), st.booleans())
def test_terms_text_and_transform_of_random_chains(seed, is_discrete):
    random = np.random.default_rng(seed)
    size, times = random.integers(1, 7), [0, 1, 2, 7]
    counts = random.integers(0, 3, (size, size)) * (random.random((size, size)) < 0.5) + np.eye(size)[::-1]
    matrix = counts / counts.sum(axis=1)[:, None] if is_discrete else counts - np.diag(counts.sum(axis=1))
    model = {"kind": "matrix", "time": "discrete" if is_discrete else "continuous", "matrix": matrix.tolist()}
    answer = call(closed_form, model=model)
    want = np.array(
        [(np.linalg.matrix_power(matrix, t) if is_discrete else expm(matrix * t))[0] for t in times]
    )
    assert_close([[summed(each, t) for each in answer["probabilities"]] for t in times], want, 0, 1e-10)
    assert_close(read(answer["probabilities"][-1]["text"], times), want[:, -1], 0, 1e-10)
    transform = np.polyval(np.transpose(answer["numerators"]), 2) / np.polyval(
        answer["characteristic_polynomial"], 2
    )
    assert_close(transform, np.linalg.inv(2 * np.eye(size) - matrix)[0] * (2 if is_discrete else 1), 0, 1e-12)
    assert sum(pole["multiplicity"] for pole in answer["poles"]) == size


def test_hidden_phases_are_summed_unless_asked_for():
    duration = {"kind": "erlang", "stages": 2, "mean": 100}
    model = {"kind": "graph", "transitions": [{"from": "ok", "to": "failed", "duration": duration}]}
    assert call(closed_form, model=model)["probabilities"][0]["text"] == "(1 + 0.02*t)*exp(-0.02*t)"
    assert len(call(closed_form, model=model, include_phases=True)["probabilities"]) == 3


def test_states_can_be_left_out():
    answer = call(closed_form, model=series([2], labels={"up": ["0"]}), include_states=False)
    assert not {"states", "numerators", "probabilities"} & set(answer)
    assert answer["labels"]["up"]["text"] == "exp(-2*t)"
    assert call(closed_form, model=series([2]), include_states=False)["labels"] == {}


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (series([1] * MOST_STATES), TooLarge, "limit for a closed form is 32"),
        (series(["1 + t"]), TimeVarying, "depends on time"),
        (
            series([1], events=[{"every": 5, "moves": [{"from": "1", "to": "0", "probability": 1}]}]),
            InvalidRequest,
            "events",
        ),
    ],
)
def test_refusals(model, error, words):
    with pytest.raises(error, match=words):
        call(closed_form, model=model)
