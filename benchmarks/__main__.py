"""`python -m benchmarks [--quick] [topic…]` prints a Markdown table for each topic."""

import argparse
import importlib
import os
import pkgutil
import platform
import sys
from importlib.metadata import PackageNotFoundError, version

import benchmarks
from benchmarks.harness import QUICK_VARIABLE, Row

_PACKAGES = ("ergatic", "numpy", "scipy", "numba", "stormpy", "quantecon")
_VERDICTS = {True: "met", False: "**missed**", None: ""}


def main() -> None:
    names = [each.name for each in pkgutil.iter_modules(benchmarks.__path__) if not each.name.startswith("_")]
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in names}
    topics = [name for name, module in modules.items() if hasattr(module, "run")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics)}; default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, only to prove the scripts")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(topics):
        parser.error(f"unknown topic {min(unknown)!r}; choose from {', '.join(topics)}")
    if arguments.quick:
        os.environ[QUICK_VARIABLE] = "1"
    try:
        versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    except PackageNotFoundError as missing:
        sys.exit(f"{missing.name} is missing. Install the peers with: pip install -e '.[bench]'")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    for topic in arguments.topics or topics:
        print(f"\n## {topic}\n\n{_table(modules[topic].run())}", flush=True)


def _table(rows: list[Row]) -> str:
    cells = [[*Row._fields[:-1], "verdict"], *([*row[:-1], _VERDICTS[row.met]] for row in rows)]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:])]
    padded = []
    for heading, *entries in columns:
        width = max(map(len, [heading, *entries]))
        padded.append([each.ljust(width) for each in (heading, "-" * width, *entries)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*padded, strict=True))


if __name__ == "__main__":
    main()
