"""Where in a parameter's range its expressions do something too narrow for sampling to see."""

from collections.abc import Sequence

import numpy as np

from ergatic.chain.compilation import compile_tape
from ergatic.chain.expression import TIME, Expression, evaluate, rewrite, walk
from ergatic.chain.values import Domain, Formula
from ergatic.numerics.arrays import Floats
from ergatic.numerics.mesh import ranges_over

_BENDING = ("exp", "min", "max", "abs", "divide", "power", "sin", "cos")
_SHARES = np.linspace(0, 1, 9)
_MOST_SPANS = 512
_ROUNDS = 64


def narrow_features(roots: Sequence[Expression], name: str, start: float, stop: float) -> Floats:
    """Cuts the range until interval arithmetic allows no function much more than its samples show."""
    bends = [node for node in walk(roots) if node.op in _BENDING and not node.varies]
    new = rewrite(bends, lambda node: TIME if node.op == "parameter" and node.data == name else None)
    found: list[float] = []
    for node in (new[each] for each in bends if new[each].varies):
        found += _cuts(node, start, stop)
    return np.unique(found)


def _cuts(node: Expression, start: float, stop: float) -> list[float]:
    tape = compile_tape([Formula(node, Domain.REAL, "", "")])
    edges = np.array([start, stop])
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            widths = np.diff(edges)
            sampled = evaluate([node], edges[:-1, None] + widths[:, None] * _SHARES)[..., 0]
            allowed = np.diff(ranges_over(tape, edges)[0][:, 0])[:, 0]
            is_hiding = allowed > 8 * np.ptp(sampled, axis=1) + 1e-9 * np.abs(sampled).max(axis=1) + 1e-17
            if not is_hiding.any() or len(edges) > _MOST_SPANS:
                break
            edges = np.union1d(edges, (edges[:-1] + widths / 2)[is_hiding])
    return list(edges[1:-1])
