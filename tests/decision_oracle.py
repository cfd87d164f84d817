"""Exact values of small chains in rational arithmetic, as independent truth for the optimisers."""

from fractions import Fraction

VANISHING = Fraction(1, 10**400)


def resolvent(rates, costs, leak):
    """The solution of (leak − Q)·v = costs, by Gauss–Jordan elimination."""
    size = len(costs)
    rows = []
    for state in range(size):
        row = [-Fraction(rate) if target != state else 0 for target, rate in enumerate(rates[state])]
        row[state] = leak - sum(row)
        rows.append([*row, Fraction(costs[state])])
    for pivot in range(size):
        for other in range(size):
            if other != pivot and rows[other][pivot]:
                share = rows[other][pivot] / rows[pivot][pivot]
                rows[other] = [a - share * b for a, b in zip(rows[other], rows[pivot], strict=True)]
    return [row[-1] / row[state] for state, row in enumerate(rows)]


def average(rates, costs):
    """The Abel limit, which holds for any classes and periods."""
    return [float(VANISHING * value) for value in resolvent(rates, costs, VANISHING)]


def discounted(rates, costs, discount, time):
    discount = Fraction(discount)
    if time == "continuous":
        return [float(value) for value in resolvent(rates, costs, discount)]
    scaled = [[discount * Fraction(rate) for rate in row] for row in rates]
    return [float(value) for value in resolvent(scaled, costs, 1 - discount)]


def mean_time(rates, target):
    """Infinite where the target may be missed."""
    stopped = [[0] * len(row) if state in target else row for state, row in enumerate(rates)]
    times = resolvent(stopped, [state not in target for state in range(len(rates))], VANISHING)
    return [float(time) if time < 10**200 else float("inf") for time in times]


def reach(rates, target):
    stopped = [[0] * len(row) if state in target else row for state, row in enumerate(rates)]
    return average(stopped, [state in target for state in range(len(rates))])
