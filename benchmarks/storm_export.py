"""Exports that Storm loads and solves to our answers."""

import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, answer, check_agreement, isolated, relative_error
from benchmarks.storm import quiet_stormpy
from ergatic.formats.exporting import export_model
from ergatic_schemas.exporting import ExportRequest

_AGREEMENT = 1e-5
"""Storm's default precision is 1e-6."""
_HORIZON = 40


def _model(time: str) -> dict[str, Any]:
    """With parallel transitions, a loop, an absorbing state, and names that are no identifiers."""
    arrows = [("worn", "new pump", 0.3), ("new pump", "worn", 0.05), ("new pump", "worn", 0.02)]
    arrows += [("worn", "worn", 0.69), ("worn", "списан", 0.01)]
    key = "rate" if time == "continuous" else "probability"
    jumps = [{"from": "worn", "to": "new pump", "value": 50}, {"from": "worn", "to": "worn", "value": 1}]
    return {
        "kind": "graph",
        "time": time,
        "initial": "new pump",
        "transitions": [{"from": source, "to": target, key: value} for source, target, value in arrows],
        "labels": {"written off": ["списан"]},
        "rewards": {
            "output": {"states": {"new pump": 3}},
            "cost": {"states": {"worn": 2}, "transitions": jumps},
        },
    }


def run() -> list[Row]:
    rows = []
    for time in ("continuous", "discrete"):
        model = _model(time)
        course = answer("transient", {"model": model, "times": [_HORIZON]})
        ours = [
            course.labels["written off"][0],
            *(course.accumulated_rewards[name][0] for name in model["rewards"]),
        ]
        content = export_model(ExportRequest.model_validate({"model": model, "format": "drn"})).content
        theirs = isolated(_solved_by_storm, content, seconds=120)
        work = f"DRN export in {time} time, loaded and solved by Storm"
        check_agreement(work, ours, theirs, _AGREEMENT)
        error = relative_error(theirs, ours)
        rows.append(
            Row(work, f"{ours[0]:.8f}", "Storm", f"differs by {error:.0e}", "agrees", error <= _AGREEMENT)
        )
    return rows


def _solved_by_storm(content: bytes) -> list[float]:
    stormpy = quiet_stormpy()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.drn")
        path.write_bytes(content)
        model = stormpy.build_model_from_drn(str(path))
    formulas = [
        f'P=? [F<={_HORIZON} "written_off"]',
        *(f'R{{"{name}"}}=? [C<={_HORIZON}]' for name in ("output", "cost")),
    ]
    results = [stormpy.model_checking(model, stormpy.parse_properties(formula)[0]) for formula in formulas]
    return [result.get_value(model.initial_states[0]) for result in results]
