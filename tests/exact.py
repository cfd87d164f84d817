"""Independent answers for small chains, in mpmath."""

import mpmath
import numpy as np

from tests.support import graph


def stiff_rates(seed, size, decades=12):
    """An irreducible matrix of rates whose sizes are spread over many decades."""
    random = np.random.default_rng(seed)
    present = random.random((size, size)) < 0.35
    present[np.arange(size), np.roll(np.arange(size), -1)] = True
    np.fill_diagonal(present, False)
    return present * 10 ** random.uniform(2 - decades, 2, (size, size))


def graph_of(rates, value=float, **fields):
    arrows = [(str(i), str(j), value(float(rates[i, j]))) for i, j in zip(*np.nonzero(rates), strict=True)]
    return graph(*arrows, states=[str(i) for i in range(len(rates))], **fields)


def generator(rates):
    matrix = mpmath.matrix(np.asarray(rates).tolist())
    for i in range(matrix.rows):
        matrix[i, i] = -sum(matrix[i, j] for j in range(matrix.cols) if j != i)
    return matrix


@mpmath.workdps(150)
def exact_stationary(rates):
    system, size = generator(rates).T, len(rates)
    system[size - 1, :] = mpmath.ones(1, size)
    return [float(x) for x in mpmath.lu_solve(system, [0] * (size - 1) + [1])]


@mpmath.workdps(120)
def exact_transient(rates, time):
    return [float(x) for x in mpmath.expm(generator(rates) * time)[0, :]]


@mpmath.workdps(150)
def exact_passage(rates):
    """The mean and variance of the time from the first state to the last."""
    inner = len(rates) - 1
    system = -generator(rates)[:inner, :inner]
    means = mpmath.lu_solve(system, [1] * inner)
    return float(means[0]), float(2 * mpmath.lu_solve(system, means)[0] - means[0] ** 2)
