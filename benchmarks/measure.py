"""Time one solver on one problem or sequence, in a process of its own, and check its answers."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from benchmarks.solvers import SOLVERS, Unfit
from benchmarks.warm import WARM_SOLVERS
from spqp._gallery import QP, obstacle
from spqp._gallery.loops import changes
from tests.oracle import kkt_error

ACCURACY = 1e-6
#: A peer is timed at the first of these whose answer passes the check; spqp at its default.
PEER_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
BUDGET, MAX_REPEATS = 0.1, 200  # seconds for which a solve is repeated
MAX_SET_UP = 3  # seconds that the first solve of a sequence may always take

Maker = Callable[[], QP | list[QP]]
#: One solve, or one pass over a sequence. It calls its argument as the timed part begins, and
#: returns the seconds and the check of its answers.
Run = Callable[[Callable[[], None]], tuple[float, Callable[[], bool]]]


@dataclass
class Measurement:
    verdict: str  # solved, inaccurate, timed out, unfit or failed; a caller may add others
    seconds: float = np.inf  # of a solve, or of all the steps of a sequence
    megabytes: float = np.nan  # peak resident memory of the problem and its solve
    tol: float | None = None


@lru_cache(maxsize=1)
def build(make: Maker) -> QP | list[QP]:
    """A forked process finds the problem here, if its parent has built it."""
    return make()


def measure(solver: str, make: Maker, limit: float, loosest: float = 1) -> Measurement:
    """Run ``solver`` on ``make()``, giving up on any run that takes over ``limit`` seconds."""
    ours, theirs = multiprocessing.Pipe()
    tolerances = [None] if solver == "spqp" else [t for t in PEER_TOLERANCES if t <= loosest]
    child = multiprocessing.Process(target=_serve, args=(solver, make, tolerances, theirs))
    child.start()
    theirs.close()
    try:
        while not isinstance(news := ours.recv(), Measurement):
            allowed = {"preparing": max(limit, MAX_SET_UP), "solving": limit}.get(news)
            if not ours.poll(allowed):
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
    while not times or (sum(times) < budget and len(times) < MAX_REPEATS):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:] or times)), result


def cold_run(solver: str, qp: QP, tol: float | None) -> Run:
    solve, read = SOLVERS[solver](qp, tol)

    def run(begin):
        begin()
        start = time.perf_counter()
        result = solve()
        return time.perf_counter() - start, lambda: kkt_error(qp, *read(result)) <= ACCURACY

    return run


def warm_run(solver: str, steps: list[QP], tol: float | None) -> Run:
    """The set-up and the first solve are not timed."""
    if solver not in WARM_SOLVERS:
        raise Unfit
    form = WARM_SOLVERS[solver](steps[0], tol)[0]
    updates = [(form(qp), changes(last, qp)) for last, qp in pairwise(steps)]

    def run(begin):
        _, step, read = WARM_SOLVERS[solver](steps[0], tol)
        step(form(steps[0]), {})
        begin()
        seconds, errors = 0.0, []
        for qp, update in zip(steps[1:], updates, strict=True):
            start = time.perf_counter()
            result = step(*update)
            seconds += time.perf_counter() - start
            errors.append(partial(kkt_error, qp, *map(np.array, read(result))))
        return seconds, lambda: all(error() <= ACCURACY for error in errors)

    return run


def _serve(solver: str, make: Maker, tolerances: list, pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some solvers print whatever they are told
    SOLVERS[solver](obstacle(12), 1e-4)[0]()  # loads the solver's libraries
    baseline, problem = _peak_megabytes(), build(make)
    for tol in tolerances:
        try:
            run = (cold_run if isinstance(problem, QP) else warm_run)(solver, problem, tol)
        except Unfit:
            return pipe.send(Measurement("unfit"))
        pipe.send("preparing")
        seconds, is_accurate = run(partial(pipe.send, "solving"))
        pipe.send("checking")
        megabytes = _peak_megabytes() - baseline
        if is_accurate():
            return pipe.send(Measurement("solved", _repeated(run, seconds), megabytes, tol))
    pipe.send(Measurement("inaccurate"))


def _repeated(run: Run, first: float) -> float:
    """The median time of further runs, unless the first was long enough to be reliable."""
    times: list[float] = []
    while first < 3 * BUDGET and sum(times) < BUDGET and len(times) < MAX_REPEATS:
        times.append(run(lambda: None)[0])
    return float(np.median(times or first))


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
