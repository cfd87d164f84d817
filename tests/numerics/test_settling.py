import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from ergatic.numerics.transient.settling import settling_time
from tests.numerics.product_chains import as_rates, fast_units, first_state, ring, together, unit
from tests.support import assert_close


def settles(rates, distance, is_discrete=False, initial=None):
    stay = 1 - rates.sum(axis=1) if is_discrete else None
    initial = first_state(rates.shape[0]) if initial is None else np.array(initial)
    return settling_time(rates, stay, initial, distance, 1e-10)


@pytest.mark.parametrize("distance", [0.19, 1e-3, 1e-12, 1e-100])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_two_states(distance, scale):
    assert_close(settles(unit(0.1 * scale, 0.4 * scale), distance), math.log(0.2 / distance) / 0.5 / scale)


def test_a_chain_that_starts_near_enough():
    assert settles(unit(0.1, 0.4), 0.3) == settles(as_rates([[0]]), 1e-9) == 0
    assert settles(unit(0.1, 0.4), 1e-30, initial=[0.8, 0.2]) == 0


def test_a_limit_that_is_a_tiny_distance_away():
    assert_close(settles(unit(1e-20, 1), 1e-25), math.log(1e5))


@pytest.mark.parametrize("units", [2, 7])
def test_the_slowest_part_decides(units):
    assert_close(settles(together([unit(1e-9, 3e-9), *fast_units(units)]), 1e-6), math.log(0.25e6) / 4e-9)


def test_several_absorbing_states():
    assert_close(settles(as_rates([[0, 1, 2], [0, 0, 0], [0, 0, 0]]), 1e-40), math.log(1e40) / 3)


@pytest.mark.parametrize(("leave", "back"), [(0.1, 0.4), (0.9, 0.8), (1e-9, 1e-9)])
def test_whole_steps(leave, back):
    rate = math.log1p(-leave - back) if leave + back < 1 else math.log(leave + back - 1)
    steps = math.log(1e-3 * (leave + back) / leave) / rate
    assert settles(unit(leave, back), 1e-3, is_discrete=True) == math.ceil(steps)


def test_a_chain_that_arrives_exactly():
    assert settles(as_rates(np.eye(4, k=1)), 1e-9, is_discrete=True) == 3


def test_periodic_chains():
    assert settles(ring(3, 1), 0.1, is_discrete=True) is None
    assert settles(ring(3, 1), 0.7, is_discrete=True) == 0
    lopsided, even = (as_rates([[0, 0.4, other], [0, 0, 1], [0, 1, 0]]) for other in (0.1, 0.4))
    assert settles(lopsided, 0.01, is_discrete=True) is None
    assert settles(even, 0.01, is_discrete=True) == 3


@given(st.integers(0, 2**32))
def test_the_distance_is_met_at_that_time(seed):
    random = np.random.default_rng(seed)
    rates = as_rates(random.uniform(0.1, 2, (6, 6)) * (random.random((6, 6)) < 0.4))
    generator = rates.toarray() - np.diag(rates.sum(axis=1))
    time = settles(rates, 1e-3)
    distance = np.abs(expm(generator * time)[0] - expm(generator * 1e4)[0]).sum() / 2
    assert distance == pytest.approx(1e-3, rel=1e-7) if time else distance <= 1e-3
