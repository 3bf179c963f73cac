"""One product with X'X: in memory, and on a local Dask cluster of one and of two workers.

A solve's time is very nearly its ``nhev`` times this. Each worker has one thread.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import Client, LocalCluster

from benchmarks.measure import median_time
from benchmarks.table import Table
from spqp.dask import gram_operator

BLOCKS, COLUMNS = 8, 1000
DENSITY = {"dense": 1.0, "sparse": 0.02}


def block(kind: str, rows: int, seed: int) -> np.ndarray | sp.csr_array:
    rng = np.random.default_rng(seed)
    if kind == "dense":
        return rng.random((rows, COLUMNS))
    width = round(DENSITY[kind] * COLUMNS)  # one entry in each of this many groups of columns
    group = COLUMNS // width
    columns = rng.integers(group, size=(rows, width), dtype=np.int32)
    columns += np.arange(0, COLUMNS, group, dtype=np.int32)
    starts = np.arange(0, columns.size + 1, width, dtype=np.int32)
    return sp.csr_array((rng.random(columns.size), columns.ravel(), starts), (rows, COLUMNS))


def in_memory(kind: str, heights: list[int]) -> Iterator[float]:
    v = np.ones(COLUMNS)
    for rows in heights:
        X = block(kind, rows, 0)
        yield median_time(lambda X=X: X.T @ (X @ v), budget=1)[0]


def on_cluster(kind: str, heights: list[int], workers: int) -> Iterator[float]:
    v, meta = np.ones(COLUMNS), block(kind, 0, 0)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
        Client(cluster),
    ):
        for rows in heights:
            shape = rows // BLOCKS, COLUMNS
            blocks = (dask.delayed(block)(kind, shape[0], seed) for seed in range(BLOCKS))
            H = gram_operator(
                da.concatenate([da.from_delayed(b, shape, meta=meta) for b in blocks])
            )
            yield median_time(lambda H=H: H @ v, budget=1)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", default=list(DENSITY), choices=DENSITY)
    parser.add_argument("--millions", nargs="+", type=float, default=[1, 10, 30, 100, 200],
                        help="stored entries of X")  # fmt: skip
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"), metavar="FOLDER")
    args = parser.parse_args()

    table = Table(["blocks", "entries (millions)", "in memory (ms)", "1 worker", "2 workers"])
    for kind in args.kinds:
        heights = [round(1e6 * size / (DENSITY[kind] * COLUMNS)) for size in args.millions]
        runs = in_memory(kind, heights), on_cluster(kind, heights, 1), on_cluster(kind, heights, 2)
        for size, *times in zip(args.millions, *map(list, runs), strict=True):
            table.add([kind, f"{size:g}", *(f"{1e3 * t:,.1f}" for t in times)])
    table.save(args.output / "cluster.md")


if __name__ == "__main__":
    main()
