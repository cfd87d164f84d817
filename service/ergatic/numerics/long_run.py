"""The long-run average distribution of any chain with constant rates."""

from typing import NamedTuple

import numpy as np

from ergatic.numerics.accuracy import EXACT, Accuracy
from ergatic.numerics.arrays import Floats, Integers, Rates
from ergatic.numerics.balance import LeakySystem, stationary_vector
from ergatic.numerics.structure import among, classify


class ClosedClass(NamedTuple):
    members: Integers
    distribution: Floats
    """Over the members."""
    weight: float
    """The chance of ending in this class."""


class LongRunSolution(NamedTuple):
    probabilities: Floats
    classes: list[ClosedClass]
    accuracy: Accuracy


def long_run(rates: Rates, initial: Floats, tolerance: float) -> LongRunSolution:
    closed, transient = classify(rates)
    arrivals, accuracy = np.array(initial, dtype=float), EXACT
    if len(transient):
        times, accuracy = LeakySystem(*among(rates, transient), tolerance).occupancy(initial[transient])
        arrivals += times @ rates[transient]
    probabilities, classes = np.zeros(len(initial)), []
    for members in closed:
        values, own = stationary_vector(among(rates, members)[0], tolerance)
        classes.append(ClosedClass(members, values, float(arrivals[members].sum())))
        probabilities[members] = values * classes[-1].weight
        accuracy = accuracy.beside(own)
    return LongRunSolution(probabilities, classes, accuracy)
