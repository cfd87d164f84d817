"""One descent to a local optimum.

Each round draws a new chart around the point reached, descends in it, and polishes the result. The descent
has converged when rounds in both kinds of chart gain nothing, which also holds at a corner of the objective.
"""

import math
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from ergatic.engines.optimisation.chart import Chart
from ergatic.engines.optimisation.landscape import Landscape, Site
from ergatic.engines.optimisation.polish import polished
from ergatic.numerics.arrays import EPSILON, Floats

_MOST_ROUNDS = 40
_MOST_DENSE_CONTROLS = 60
_ROUND_TOLERANCE = 1e-11
_PENALTIES = 10.0 ** np.arange(1, 9)
_LIKE_UNITS = 100
_VANISHING = 1e-100
_JUMP = 1e-6


class Descent(NamedTuple):
    site: Site
    last_gain: float
    """What the last round gained, relative to the objective's size. Infinite if it could not descend."""


def descend(landscape: Landscape, site: Site, is_steep: bool) -> Descent:
    region, idle, gain = landscape.problem.region, 0, 0.0
    first_size = site.size
    widths = (region.high - region.low)[region.low < region.high]
    if not len(widths) or math.isinf(site.value):
        return Descent(site, 0.0)
    for is_relative in islice(cycle((True, False)), _MOST_ROUNDS):
        with np.errstate(all="ignore"):
            chart = Chart(landscape, site, is_relative, is_steep)
            if not chart.is_defined:
                return Descent(site, math.inf)
            before, site = site, _round(chart, site, landscape.problem.tolerance)
        gain = _gain(before, site)
        idle = idle + 1 if gain <= landscape.problem.tolerance / 4 else 0
        if idle == 2 or (idle and is_relative and (widths <= _LIKE_UNITS * chart.units).all()):
            break
    return Descent(site, math.inf if _is_singular(landscape, site, first_size) else gain)


def _is_singular(landscape: Landscape, site: Site, first_size: float) -> bool:
    """Whether only the floats' precision or range has stopped the descent, as it does at a pole."""
    region, point = landscape.problem.region, site.point
    is_inside = (region.low < point) & (point < region.high)
    is_vanishing = np.abs(point) < _VANISHING * (region.high - region.low)
    near = landscape.site(point * (1 + is_inside * np.where(is_vanishing, 1.0, 8 * EPSILON)))
    return near is not None and abs(near.value - site.value) > _JUMP * max(site.size, first_size)


def _gain(before: Site, after: Site) -> float:
    if before.violation:
        return float(after.violation < 0.99 * before.violation)
    return max(before.value - after.value, 0.0) / (max(before.size, after.size) or 1.0)


def _round(chart: Chart, centre: Site, tolerance: float) -> Site:
    place = np.zeros(len(chart.units))
    if not chart.is_level:
        place = _quadratic(chart, place) if len(place) <= _MOST_DENSE_CONTROLS else _penalised(chart, place)
    site = polished(chart, place).site
    if chart.best.violation and (site is None or site.violation):
        site = polished(chart, _restored(chart, place * 0)).site
    best = chart.best
    if site is None or (best.violation, best.value + min(tolerance, 1e-10) / 8 * best.size) < site.rank:
        return best
    return site if site.rank < centre.rank or not site.violation else centre


def _quadratic(chart: Chart, place: Floats) -> Floats:
    limits = {"type": "ineq", "fun": lambda z: -chart.at(z).excesses, "jac": lambda z: -chart.at(z).jacobian}
    found = minimize(
        lambda z: chart.at(z)[1:3],
        place,
        jac=True,
        method="SLSQP",
        bounds=Bounds(chart.low, chart.high),
        constraints=[limits] if len(chart.at(place).excesses) else [],
        options={"maxiter": 30 + 3 * len(place), "ftol": max(_ROUND_TOLERANCE, min(chart.noise, 1e-3))},
    )
    return np.asarray(np.clip(np.nan_to_num(found.x), chart.low, chart.high))


def _penalised(chart: Chart, place: Floats) -> Floats:
    """The augmented Lagrangian method, whose steps cost no more than a gradient."""
    prices = np.zeros(len(chart.at(place).excesses))
    for penalty in _PENALTIES:
        place = _within_box(chart, place, 1.0, prices, penalty)
        excesses = chart.at(place).excesses
        miss = np.abs(np.maximum(excesses, -prices / penalty)).max(initial=0.0)
        prices = np.maximum(prices + penalty * excesses, 0.0)
        if miss <= 1e-8:
            break
    return place


def _restored(chart: Chart, place: Floats) -> Floats:
    """The point that breaks the limits least, whatever its objective."""
    return _within_box(chart, place, 0.0, np.zeros(len(chart.at(place).excesses)), 1.0)


def _within_box(chart: Chart, place: Floats, weight: float, prices: Floats, penalty: float) -> Floats:
    def merit(trial: Floats) -> tuple[float, Floats]:
        local = chart.at(trial)
        if local.site is None:
            return local.value, local.gradient
        forces = np.maximum(prices + penalty * local.excesses, 0.0)
        value = weight * local.value + (forces @ forces - prices @ prices) / (2 * penalty)
        return float(value), weight * local.gradient + forces @ local.jacobian

    options = {"maxiter": 200, "ftol": 1e-15, "gtol": 1e-12}
    bounds = Bounds(chart.low, chart.high)
    return np.asarray(minimize(merit, place, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
