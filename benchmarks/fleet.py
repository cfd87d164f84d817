"""Fleets of distinct units with two crews: 2^n states."""

from typing import Any


def fleet(units: int) -> dict[str, Any]:
    """The plant is up while at most two units have failed."""
    components = [
        {"name": f"u{unit}", "failure_rate": 1e-3 * (1 + unit / 4), "repair_rate": 0.05 * (1 + unit % 3)}
        for unit in range(units)
    ]
    return {"kind": "components", "crews": 2, "demand": units - 2, "components": components}
