"""Compare spqp with PIQP, DAQP, Clarabel, OSQP, QPALM and L-BFGS-B at equal checked accuracy.

Prints a Markdown table for each suite, and saves it with a plot. With --maros, it solves a folder
of Maros-Meszaros .mat files in place of the suites.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import geometric_mean

import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import scipy.sparse as sp

from benchmarks.measure import Maker, Measurement, build, measure
from benchmarks.solvers import SOLVERS
from benchmarks.suites import SUITES
from benchmarks.table import Table
from benchmarks.warm import WARM_SOLVERS
from spqp._gallery import QP

MIN_PATIENCE = 0.3  # seconds that a peer always gets
HOPELESS = 3  # a peer that is stopped at this many times the fastest's time skips larger sizes
#: Ranges of the fastest peer's time, in seconds.
BANDS = {"under 1 ms": (0, 1e-3), "1 to 20 ms": (1e-3, 0.02), "over 20 ms": (0.02, np.inf)}
COLORS = {solver: f"C{i}" for i, solver in enumerate(SOLVERS)}

#: A problem's name, its number of variables, and how each solver did.
Row = tuple[str, int, dict[str, Measurement]]


def load_maros(file: Path) -> QP:
    """Read P, q, A, l and u; the last n rows of A are the bounds, and 1e20 is infinite."""
    data = scipy.io.loadmat(file)
    f, low, high = (data[key].ravel().astype(float) for key in "qlu")
    low[low <= -1e19], high[high >= 1e19] = -np.inf, np.inf
    H, A = (sp.csr_array(data[key].astype(float)) for key in "PA")
    n = f.size
    return QP(H, f, low[-n:], high[-n:], A[:-n], low[:-n], high[:-n])


def race(
    name: str, makers: list[Maker], solvers: list[str], args: argparse.Namespace
) -> Iterator[Row]:
    """Problems of one kind, smallest first. The peers run in the order of their last times."""
    last, hopeless = dict.fromkeys(solvers, Measurement("")), set()
    for make in makers:
        problem, fastest = build(make), np.inf
        last["spqp"] = measure("spqp", make, args.limit)
        for peer in sorted(solvers[1:], key=lambda peer: last[peer].seconds):
            if peer in hopeless:
                last[peer] = Measurement("skipped")
                continue
            limit = min(args.limit, max(MIN_PATIENCE, args.patience * fastest))
            last[peer] = result = measure(peer, make, limit, loosest=11 * (last[peer].tol or 1))
            if result.verdict == "timed out" and limit >= min(args.limit, HOPELESS * fastest):
                hopeless.add(peer)
            if result.verdict == "timed out" and limit < args.limit:
                result.verdict = "slower"
            fastest = min(fastest, result.seconds)
        first, count = (problem, 1) if isinstance(problem, QP) else (problem[0], len(problem) - 1)
        yield (
            name,
            first.f.size,
            {s: replace(r, seconds=r.seconds / count) for s, r in last.items()},
        )


def cells(row: Row) -> list[str]:
    name, n, results = row
    times = [
        f"{1e3 * r.seconds:,.{3 if r.seconds < 1e-3 else 1}f}"
        if r.verdict == "solved"
        else r.verdict
        for r in results.values()
    ]
    ratio = speedup(results)
    return [name, f"{n:,}", *times, f"{ratio:.2f}" if 0 < ratio < np.inf else ""]


def speedup(results: dict[str, Measurement]) -> float:
    """The fastest peer's time over spqp's."""
    peers = [r.seconds for solver, r in results.items() if solver != "spqp"]
    return min(peers, default=np.inf) / results["spqp"].seconds


def summary(rows: list[Row]) -> str:
    solved = {s: sum(r[s].verdict == "solved" for *_, r in rows) for s in rows[0][2]}
    text = f"Solved, of {len(rows)}: " + ", ".join(f"{s} {k}" for s, k in solved.items()) + "."
    if ratios := [ratio for *_, r in rows if 0 < (ratio := speedup(r)) < np.inf]:
        mean, least = geometric_mean(ratios), min(ratios)
        text += f" Speedup over the fastest peer: geometric mean {mean:.2f}, least {least:.2f}."
    return text


def print_bands(rows: list[Row]) -> None:
    """The speedups, by how long the fastest peer takes."""
    raced = [(speedup(r), r["spqp"].seconds) for *_, r in rows if 0 < speedup(r) < np.inf]
    table = Table(["the fastest peer's time", "problems", "speedup", "a peer is faster on"])
    for band, (least, most) in BANDS.items():
        if ratios := [ratio for ratio, seconds in raced if least <= ratio * seconds < most]:
            lost = sum(ratio < 1 for ratio in ratios)
            table.add([band, str(len(ratios)), f"{geometric_mean(ratios):.2f}", str(lost)])


def plot_times(rows: list[Row], file: Path) -> None:
    names = list(dict.fromkeys(name for name, *_ in rows))
    across = min(4 if len(names) % 3 else 3, len(names))
    down = -(-len(names) // across)
    figure = plt.figure(figsize=(max(3.4 * across, 7), 2.7 * down + 0.5), layout="constrained")
    for i, name in enumerate(names, 1):
        ax = figure.add_subplot(down, across, i, title=name, xlabel="variables", ylabel="seconds")
        sizes, results = zip(*[row[1:] for row in rows if row[0] == name], strict=True)
        for solver in results[0]:
            seconds = [r[solver].seconds for r in results]
            ax.loglog(sizes, seconds, "o-", markersize=4, **_style(solver))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(file, dpi=110)


def plot_profile(rows: list[Row], file: Path) -> None:
    """Dolan and More's performance profile."""
    solvers = list(rows[0][2])
    seconds = np.array([[results[s].seconds for s in solvers] for *_, results in rows])
    factors = np.logspace(0, 3, 300)
    allowed = factors[:, None] * seconds.min(axis=1)
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    for solver, times in zip(solvers, seconds.T, strict=True):
        share = (np.isfinite(times) & (times <= allowed)).mean(axis=1)
        ax.semilogx(factors, 100 * share, **_style(solver))
    ax.set(xlabel="time, as a multiple of the fastest solver's", ylabel="problems solved (%)")
    ax.set(xlim=(1, factors[-1]), ylim=(0, 102))
    figure.legend(loc="outside right upper")
    figure.savefig(file, dpi=110)


def _style(solver: str) -> dict:
    return {"label": solver, "color": COLORS[solver], "linewidth": 2.5 if solver == "spqp" else 1.2}


def compare(suite: str, problems: dict[str, list[Maker]], args: argparse.Namespace) -> None:
    solvers = [s for s in ["spqp", *args.peers] if suite != "loops" or s in WARM_SOLVERS]
    print(f"### {suite}\n")
    rows, table = [], Table(["problem", "variables", *(f"{s} (ms)" for s in solvers), "speedup"])
    for name, makers in problems.items():
        for row in race(name, makers, solvers, args):
            rows.append(row)
            table.add(cells(row))
    print("\n" + summary(rows) + "\n")
    if args.maros and args.peers:
        print_bands(rows)

    stem = args.output / suite
    table.save(stem.with_suffix(".md"), summary(rows))
    (plot_profile if args.maros else plot_times)(rows, stem.with_suffix(".png"))
    print(f"Saved {stem}.md and {stem}.png\n")


def chosen_problems(args: argparse.Namespace) -> Iterator[tuple[str, dict[str, list[Maker]]]]:
    for suite in ["maros"] if args.maros else args.suites:
        if args.maros:
            problems = {f.stem: [partial(load_maros, f)] for f in sorted(args.maros.glob("*.mat"))}
        else:
            problems = {
                name: [partial(make, size) for size in sizes[: args.sizes]]
                for name, (make, sizes) in SUITES[suite].items()
            }
        if problems := {name: ms for name, ms in problems.items() if fnmatch(name, args.only)}:
            yield suite, problems


def main() -> None:
    peers = list(SOLVERS)[1:]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", default=list(SUITES), choices=list(SUITES))
    parser.add_argument("--maros", type=Path, metavar="FOLDER", help="a folder of .mat files")
    parser.add_argument("--only", default="*", metavar="GLOB", help="names of families or files")
    parser.add_argument("--peers", nargs="*", default=peers, choices=peers)
    parser.add_argument("--sizes", type=int, default=3, help="how many of each family's sizes")
    parser.add_argument("--limit", type=float, default=10, help="seconds for one solve")
    parser.add_argument(
        "--patience", type=float, default=1.5, help="stop a peer at this multiple of the fastest"
    )
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"), metavar="FOLDER")
    args = parser.parse_args()

    if not (suites := dict(chosen_problems(args))):
        parser.error("no problem matches")
    for peer in set(args.peers) - {"L-BFGS-B"}:
        import_module(peer.split()[0].lower())  # once, and not in each forked process
    for suite, problems in suites.items():
        compare(suite, problems, args)


if __name__ == "__main__":
    main()
