"""How time and peak memory grow with the size of a problem.

The 2-D obstacle problem is solved with 10,000 to 10,000,000 variables. Staged and separable
problems are solved at two sizes, of which one is ten times the other.
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.measure import measure
from benchmarks.table import Table
from spqp._gallery import obstacle
from spqp._gallery.applications import calibration, staged_control, transport

SIDES = 100, 178, 316, 562, 1000, 1778, 3162
#: What each family makes of a size, and two sizes with their numbers of variables.
TENFOLD = {
    "staged control, by horizon": (partial(staged_control, 6), {1000: 18_012, 10_000: 180_012}),
    "survey calibration": (calibration, {100_000: 100_000, 1_000_000: 1_000_000}),
    "transport": (transport, {200: 40_000, 632: 399_424}),
}


def plot(sizes: np.ndarray, seconds: np.ndarray, megabytes: np.ndarray, file: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    panels = ("Time", "seconds", seconds), ("Peak memory", "MB", megabytes)
    for ax, (title, unit, values) in zip(axes, panels, strict=True):
        ax.loglog(sizes, values, "o-", label="spqp")
        ax.loglog(sizes, values[-1] * sizes / sizes[-1], ":", color="0.4", label="linear growth")
        ax.set(title=title, xlabel="variables", ylabel=unit)
        ax.legend()
    figure.savefig(file, dpi=110)


def obstacle_table(args: argparse.Namespace) -> None:
    points, table = [], Table(["variables", "seconds", "peak memory (MB)"])
    for k in (k for k in SIDES if k * k <= args.largest):
        result = measure("spqp", partial(obstacle, k), args.limit)
        if result.verdict != "solved":
            table.add([f"{k * k:,}", result.verdict, ""])
            break
        points.append((k * k, result.seconds, result.megabytes))
        table.add([f"{k * k:,}", f"{result.seconds:.3g}", f"{result.megabytes:,.0f}"])
    if not points:
        raise SystemExit("Nothing was solved.")

    table.save(args.output / "scaling.md")
    plot(*np.array(points).T, args.output / "scaling.png")
    print(f"Saved scaling.md and scaling.png in {args.output}")


def tenfold_table(args: argparse.Namespace) -> None:
    table = Table(["problem", "variables", "seconds", "growth", "peak memory (MB)", "growth"])
    for name, (make, variables) in TENFOLD.items():
        last = None
        for size, n in variables.items():
            if n > args.largest:
                break
            result = measure("spqp", partial(make, size), args.limit)
            if result.verdict != "solved":
                table.add([name, f"{n:,}", result.verdict, "", "", ""])
                break
            slower = f"{result.seconds / last.seconds:.1f}" if last else ""
            larger = f"{result.megabytes / last.megabytes:.1f}" if last else ""
            seconds, megabytes = f"{result.seconds:.3g}", f"{result.megabytes:,.0f}"
            table.add([name, f"{n:,}", seconds, slower, megabytes, larger])
            last = result
    table.save(args.output / "tenfold.md")
    print(f"Saved tenfold.md in {args.output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["obstacle", "tenfold"], help="one of the two tables")
    parser.add_argument("--largest", type=float, default=1e7, help="the most variables")
    parser.add_argument("--limit", type=float, default=1800, help="seconds for one solve")
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"), metavar="FOLDER")
    args = parser.parse_args()
    if args.only != "obstacle":
        tenfold_table(args)
    if args.only != "tenfold":
        obstacle_table(args)


if __name__ == "__main__":
    main()
