"""Time one solver on one problem, in a process of its own, and check its answer."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from benchmarks.solvers import SOLVERS, Unfit
from spqp._gallery import QP, obstacle
from tests.oracle import kkt_error

ACCURACY = 1e-6
#: A peer is timed at the first of these whose answer passes the check; spqp at its default.
PEER_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)


@dataclass
class Measurement:
    verdict: str  # solved, inaccurate, timed out, unfit or failed
    seconds: float = np.inf
    megabytes: float = np.nan  # peak resident memory of the problem and its solve


def measure(solver: str, make: Callable[[], QP], limit: float) -> Measurement:
    """Run ``solver`` on ``make()``, giving up on any solve that takes over ``limit`` seconds."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.Process(target=_serve, args=(solver, make, theirs))
    child.start()
    theirs.close()
    try:
        while not isinstance(news := ours.recv(), Measurement):
            if news == "solving" and not ours.poll(limit):
                return Measurement("timed out")
        return news
    except EOFError:
        return Measurement("failed")
    finally:
        child.kill()
        child.join()


def median_time(call: Callable[[], Any], budget: float = 0.3) -> tuple[float, Any]:
    """Repeat a call for ``budget`` seconds: its median time, the first run aside, and a result."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < 200):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:] or times)), result


def _serve(solver: str, make: Callable[[], QP], pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some solvers print whatever they are told
    SOLVERS[solver](obstacle(12), 1e-4)[0]()  # loads the solver's libraries
    baseline, qp = _peak_megabytes(), make()
    for tol in [None] if solver == "spqp" else PEER_TOLERANCES:
        try:
            solve, read = SOLVERS[solver](qp, tol)
        except Unfit:
            return pipe.send(Measurement("unfit"))
        pipe.send("solving")
        seconds, result = median_time(solve)
        pipe.send("checking")
        megabytes = _peak_megabytes() - baseline
        if kkt_error(qp, *read(result)) <= ACCURACY:
            return pipe.send(Measurement("solved", seconds, megabytes))
    pipe.send(Measurement("inaccurate"))


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
