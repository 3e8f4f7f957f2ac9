"""`python -m benchmarks [NAME…]`: the named benchmarks, or all, in one table."""

import importlib
import sys

from threadpoolctl import threadpool_limits

from benchmarks.whole import PAPERS
from simstudy.extend import Table

NAMES = (
    "engine",
    "own",
    "last_release",
    "waiting",
    "long",
    "simdesign",
    "views",
    "many",
    "explorer",
    "fewer_fits",
    "cluster",
    *PAPERS,
    "analyze",
    "whole",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    lines = []
    for name in names or NAMES:
        print(f"measuring {name}", file=sys.stderr)
        module = importlib.import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in module.rows():
                print(f"  {row.what}: {row.figure}  {row.detail}", file=sys.stderr)
                lines.append([name, row.what, row.figure, row.target, row.detail])
    header = ["benchmark", "what", "figure", "target", "detail"]
    print(Table("", [header], lines, stub=2).to_markdown())


if __name__ == "__main__":
    main(sys.argv[1:])
