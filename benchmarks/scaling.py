"""Time and peak memory of the 2-D obstacle problem, from 10,000 to 10,000,000 variables."""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.measure import measure
from benchmarks.table import Table
from spqp._gallery import obstacle

SIDES = 100, 178, 316, 562, 1000, 1778, 3162


def plot(sizes: np.ndarray, seconds: np.ndarray, megabytes: np.ndarray, file: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    panels = ("Time", "seconds", seconds), ("Peak memory", "MB", megabytes)
    for ax, (title, unit, values) in zip(axes, panels, strict=True):
        ax.loglog(sizes, values, "o-", label="spqp")
        ax.loglog(sizes, values[-1] * sizes / sizes[-1], ":", color="0.4", label="linear growth")
        ax.set(title=title, xlabel="variables", ylabel=unit)
        ax.legend()
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=float, default=1e7, help="the most variables")
    parser.add_argument("--limit", type=float, default=1800, help="seconds for one solve")
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"), metavar="FOLDER")
    args = parser.parse_args()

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


if __name__ == "__main__":
    main()
