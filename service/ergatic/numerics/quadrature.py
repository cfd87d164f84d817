"""Running integrals of non-negative functions of time, each to a relative accuracy.

A panel is halved until a 10-point Lobatto and a 7-point Gauss rule agree, relative to the integral up to
the next time that is asked for. Lobatto's nodes at the ends see a thin layer at the start of a panel.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from ergatic import budget
from ergatic.numerics.arrays import TINY, Floats

_ROUNDS = 60
_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(7)
_LOBATTO_NODES = np.array([-1.0, *Legendre.basis(9).deriv().roots(), 1.0])
_LOBATTO_WEIGHTS = Legendre.basis(9)(_LOBATTO_NODES) ** -2.0
_SHARES = (np.concatenate([_LOBATTO_NODES, _GAUSS_NODES]) + 1) / 2


def running_integrals(
    function: Callable[[Floats], Floats], times: Floats, breaks: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The integrals from 0 to each of the ascending times, and their estimated relative error.

    `function` gives a row for each of many ascending times. It is smooth between the `breaks`, and
    may jump at them.
    """
    edges = np.unique([0.0, *times, *breaks[(breaks > 0) & (breaks < times[-1])]])
    if len(edges) == 1:
        return np.zeros_like(function(times)), 0.0
    starts, ends = edges[:-1], edges[1:]
    areas, errors = _panels(function, starts, ends)
    for round_ in range(_ROUNDS):
        owner = times.searchsorted(ends)
        totals, total_errors = np.zeros((2, len(times), areas.shape[1]))
        np.add.at(totals, owner, areas)
        np.add.at(total_errors, owner, errors)
        totals = totals.cumsum(axis=0)
        scale = np.maximum(totals, TINY)
        error = float((total_errors.cumsum(axis=0) / scale).max())
        if not error > tolerance or round_ == _ROUNDS - 1:
            break
        # Half the tolerance is shared by area, and half equally among the panels.
        allowed = tolerance / 2 * (areas + scale[owner] / len(starts))
        split = (errors > allowed).any(axis=1)
        budget.check_count("grid_points", len(starts), "Loosen `tolerance`.", "/tolerance")
        middles = starts[split] + (ends[split] - starts[split]) / 2
        halves = np.concatenate([starts[split], middles]), np.concatenate([middles, ends[split]])
        starts, ends, areas, errors = (
            np.concatenate([old[~split], new])
            for old, new in zip(
                (starts, ends, areas, errors), (*halves, *_panels(function, *halves)), strict=True
            )
        )
    return totals, error


def _panels(function: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    budget.reserve("The time integrals", operations=2000 * len(starts), memory=2000 * len(starts))
    widths = (ends - starts)[:, None]
    nodes = np.minimum(starts[:, None] + widths * _SHARES, np.nextafter(ends, 0)[:, None])
    ascending, places = np.unique(nodes.ravel(), return_inverse=True)
    values = function(ascending)[places.reshape(nodes.shape)]
    fine = _LOBATTO_WEIGHTS / _LOBATTO_WEIGHTS.sum() @ values[:, : len(_LOBATTO_NODES)]
    coarse = _GAUSS_WEIGHTS / 2 @ values[:, len(_LOBATTO_NODES) :]
    return widths * fine, widths * np.abs(fine - coarse)
