"""`optimize` and `policy` on large models, against a linear programme and QuantEcon."""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, csr_matrix, eye_array, hstack, vstack

from benchmarks.harness import Row, answer, best_seconds, check_agreement, duration, is_quick, speed_row

_CONTROLS_A_STATE = 3
_ACTIONS_A_STATE = 3
_DISCOUNT = 0.99
_TARGET_SECONDS = 1.5


def controlled_request(size: int) -> dict[str, Any]:
    """A ring with one random link a state, and three controls a state to random states."""
    random, states = np.random.default_rng(0), np.arange(size)
    targets = np.array([(state + 2 + random.choice(size - 2, 4, replace=False)) % size for state in states])
    controls = [
        {"from": str(state), "to": str(target), "min": 0.01, "max": 0.25, "unit_cost": random.uniform(0, 3)}
        for state in states
        for target in targets[state, :_CONTROLS_A_STATE]
    ]
    model = {
        "kind": "sparse",
        "time": "discrete",
        "size": size,
        "from": [*states.tolist(), *states.tolist()],
        "to": [*((states + 1) % size).tolist(), *targets[:, -1].tolist()],
        "values": random.uniform(0.02, 0.1, 2 * size).tolist(),
        "rewards": {"cost": {"states": {str(state): random.uniform(0, 10) for state in states}}},
    }
    return {"model": model, "objective": {"kind": "long_run", "reward": "cost"}, "controls": controls}


def flow_programme(request: dict[str, Any]) -> float:
    """The same optimum by HiGHS, with each state's probability and each control's flow as variables."""
    model, controls = request["model"], request["controls"]
    size, count = model["size"], len(controls)
    fixed = csr_array((model["values"], (model["from"], model["to"])), shape=(size, size))

    def by_state(end: str, values: list[float]) -> csr_array:
        return csr_array((values, (np.arange(count), [int(each[end]) for each in controls])), (count, size))

    moves = by_state("to", [1.0] * count) - by_state("from", [1.0] * count)
    balance = hstack([fixed.T - eye_array(size) * fixed.sum(axis=1), moves.T])
    low, high = (by_state("from", [each[end] for each in controls]) for end in ("min", "max"))
    return linprog(
        [*model["rewards"]["cost"]["states"].values(), *(each["unit_cost"] for each in controls)],
        A_ub=vstack([hstack([low, -eye_array(count)]), hstack([-high, eye_array(count)])]),
        b_ub=np.zeros(2 * count),
        A_eq=vstack([balance, [[1.0] * size + [0.0] * count]]),
        b_eq=np.append(np.zeros(size), 1.0),
        method="highs-ipm",
    ).fun


def _optimize_rows() -> list[Row]:
    size = 60 if is_quick() else 1000
    request = controlled_request(size)
    ours, found = best_seconds(lambda: answer("optimize", request))
    peer, optimum = best_seconds(lambda: flow_programme(request), 1)
    work = f"optimize, {size:,} states, {_CONTROLS_A_STATE * size:,} controls"
    check_agreement(work, found.value, optimum, 1e-6)
    met = None if is_quick() else ours <= _TARGET_SECONDS and found.optimality == "global"
    return [Row(work, duration(ours), f"HiGHS: {duration(peer)}", f"{peer / ours:,.1f}×", "about 1 s", met)]


def _policy_rows() -> list[Row]:
    from quantecon.markov import DiscreteDP

    size, random = 60 if is_quick() else 3000, np.random.default_rng(0)
    count = _ACTIONS_A_STATE * size
    owners, names = np.divmod(np.arange(count), _ACTIONS_A_STATE)
    targets = np.array([random.choice(size, 4, replace=False) for _ in range(count)])
    chances, rewards = random.dirichlet(np.ones(4), count), random.random(count)
    actions = [
        {
            "state": str(owner),
            "name": str(name),
            "cost": reward,
            "to": dict(zip(map(str, to), row, strict=True)),
        }
        for owner, name, reward, to, row in zip(
            owners, names, rewards.tolist(), targets, chances.tolist(), strict=True
        )
    ]
    criterion = {"kind": "discounted", "discount": _DISCOUNT}
    request = {
        "time": "discrete",
        "actions": actions,
        "sense": "max",
        "criterion": criterion,
        "include_states": False,
    }
    rows = csr_matrix((chances.ravel(), (np.repeat(np.arange(count), 4), targets.ravel())), (count, size))
    ours, found = best_seconds(lambda: answer("policy", request), 2)
    peer, solved = best_seconds(lambda: DiscreteDP(rewards, rows, _DISCOUNT, owners, names).solve(), 2)
    work = f"policy, {size:,} states, {count:,} actions, discounted"
    check_agreement(work, found.value, solved.v[0], 1e-10)
    return [speed_row(work, ours, "QuantEcon", peer, 1)]


def run() -> list[Row]:
    return [*_optimize_rows(), *_policy_rows()]
