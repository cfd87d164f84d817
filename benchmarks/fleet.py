"""Fleets of distinct units with two crews, which have 2^n states, against Storm."""

import re
from pathlib import Path
from typing import Any

import httpx

from benchmarks import storm
from benchmarks.harness import (
    Row,
    answer,
    best_seconds,
    check_agreement,
    duration,
    is_quick,
    isolated,
    relative_error,
    serving,
    speed_row,
)
from ergatic.chain.chain import Chain
from ergatic.models.build import build_chain
from ergatic_schemas.components import ComponentsModel

_PEER_SECONDS = 600
_WORK = [
    ("stationary", "stationary", {}, 'LRA=? ["down"]'),
    ("transient at t = 1000", "transient", {"times": [1000]}, 'P=? [F[1000,1000] "down"]'),
]


def fleet(units: int) -> dict[str, Any]:
    """The plant is up while at most two units have failed."""
    components = [
        {"name": f"u{unit}", "failure_rate": 1e-3 * (1 + unit / 4), "repair_rate": 0.05 * (1 + unit % 3)}
        for unit in range(units)
    ]
    return {"kind": "components", "crews": 2, "demand": units - 2, "components": components}


def run() -> list[Row]:
    units = 12 if is_quick() else 20
    with serving() as url:
        rows = [row for work in _WORK for row in _against_storm(url, units, *work)]
    return [*rows, _mttf(units), *_growth(units - 2, units + 2)]


def _built(units: int) -> Chain:
    return build_chain(ComponentsModel.model_validate(fleet(units)))


def _against_storm(
    url: str, units: int, title: str, route: str, fields: dict[str, Any], formula: str
) -> list[Row]:
    """Both targets are held against Storm's solving alone, without its build."""
    work = f"fleet {units}, {title}"
    request = {"model": fleet(units), "include_states": False, **fields}
    build, _ = best_seconds(lambda: _built(units))
    total, ours = best_seconds(lambda: answer(route, request))
    with httpx.Client(base_url=url, timeout=_PEER_SECONDS, trust_env=False) as client:
        served, response = best_seconds(lambda: client.post(f"/v1/{route}", json=request).raise_for_status())
    check_agreement(work, response.json()["labels"]["down"], ours.labels["down"], 1e-9)
    peer = isolated(storm.check, storm.fleet_program(fleet(units)), formula, seconds=_PEER_SECONDS)
    if peer is None:
        return [speed_row(work, served, "Storm", None, 4)]
    check_agreement(work, ours.labels["down"], peer.value, 1e-5)
    difference = relative_error(peer.value, ours.labels["down"])
    return [
        Row(
            f"{work}: build",
            duration(build),
            f"Storm: {duration(peer.build_seconds)}",
            f"{peer.build_seconds / build:.1f}×",
            "",
            None,
        ),
        speed_row(f"{work}: solve", total - build, "Storm's solve", peer.solve_seconds, 5),
        speed_row(f"{work}: build, solve and HTTP", served, "Storm's solve", peer.solve_seconds, 4),
        Row(
            f"{work}: error",
            f"{ours.solver.error:.0e} claimed",
            f"Storm: {difference:.0e} from ours",
            "",
            "",
            None,
        ),
    ]


def _mttf(units: int) -> Row:
    """Given the property, Storm builds only the states up to the first failure."""
    work = f"fleet {units}, MTTF, builds included"
    request = {"model": fleet(units), "target": "down", "include_states": False}
    seconds, ours = best_seconds(lambda: answer("absorption", request), 5)
    peer = isolated(storm.check, storm.fleet_program(fleet(units)), 'T=? [F "down"]', seconds=_PEER_SECONDS)
    if peer is not None:
        check_agreement(work, ours.mean_time, peer.value, 1e-4)
    return speed_row(work, seconds, "Storm", peer and peer.build_seconds + peer.solve_seconds, 1)


def _growth(small: int, large: int) -> list[Row]:
    measured = [isolated(_stationary_cost, units, seconds=_PEER_SECONDS) for units in (small, large)]
    work = f"fleet {large}, stationary"
    if measured[0] is None or measured[1] is None:
        return [Row(work, "past the time limit", "", "", "under 2 GB", False)]
    (before, _), (after, peak) = measured
    return [
        Row(
            f"{work}: peak memory",
            f"{peak / 1e9:.2f} GB",
            "",
            "",
            "under 2 GB",
            None if is_quick() else peak < 2e9,
        ),
        Row(
            f"{work}: time per transition",
            f"{after * 1e9:.0f} ns",
            f"fleet {small}: {before * 1e9:.0f} ns",
            f"{after / before:.2f} of it",
            "at most 2",
            None if is_quick() else after <= 2 * before,
        ),
    ]


def _stationary_cost(units: int) -> tuple[float, int]:
    """Seconds per transition, and the peak resident bytes of the whole process."""
    request = {"model": fleet(units), "include_states": False}
    seconds, _ = best_seconds(lambda: answer("stationary", request), 2)
    # Unlike getrusage, this does not inherit the parent's peak.
    kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds / len(_built(units).edges.targets), 1024 * int(kibibytes)
