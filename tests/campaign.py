"""Solve many planted problems and check each independently: python -m tests.campaign.

`accuracy` judges x against an exact solution, under one stress at a time. `status` judges residuals
and certificates, on singular, nonconvex, infeasible and unbounded problems. `structure` does both
on larger problems, for the paths that only those take, and counts how often each was taken.
"""

import argparse
import logging
import sys
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.optimize import OptimizeWarning

from spqp import minimize_qp
from tests import structured
from tests.oracle import FORMS, GENERAL_METHODS, METHODS
from tests.planted import KINDS, SHAPES, Units, plant
from tests.stressed import EPS, STRESSES, plant_exactly, solve_in_turn, stress, stress_solution
from tests.test_factor_models import plant_factor_model
from tests.test_separable import plant_separable, plant_separable_exactly
from tests.test_sequences import planted_sequence
from tests.test_sequences import solve_in_turn as solve_sequence
from tests.test_stages import plant_stages

HANG = 30  # seconds
KIND_SHARES = [0.5, 0.2, 0.15, 0.15]
SHAPE_SHARES = {"trust-reflective": [0, 0.5, 0.5], "projected-newton": [0, 1, 0]}

# Each makes a planted problem of a given kind.
STRUCTURES = {
    "redundant": structured.redundant,
    "few free": structured.few_free,
    "few active": structured.few_active,
    "separable": lambda rng, _: plant_separable(rng),
    "stages": plant_stages,
    "factor model": plant_factor_model,
}
# Each makes an exact solution.
EXACT_STRUCTURES = {
    "redundant": partial(plant_exactly, n=20, shape="general"),
    "few free": structured.few_free_solution,
    "few active": structured.few_active_solution,
    "separable": plant_separable_exactly,
}
# The log messages that show a path to have been taken.
PATHS = (
    "presolve removes", "sifting ends", "sifting gives up", "the whole problem is solved",
    "method: dual-newton", "dual Newton gives up", "tiled KKT system", "the factor is kept",
    "pivots have found", "earlier problem's scaling", "ordered last",
    "operator is factored directly",
)  # fmt: skip


def _method_and_shape(rng, method):
    drawn = [None, *METHODS][rng.integers(1 + len(METHODS))]
    method = drawn if method == "any" else None if method == "auto" else method
    return method, rng.choice(SHAPES, p=SHAPE_SHARES.get(method, [0.7, 0.2, 0.1]))


def trial(seed, method="any"):
    """The planted problem of a seed, its units, and the arguments that solve it."""
    rng = np.random.default_rng(seed)
    method, shape = _method_and_shape(rng, method)
    kind = rng.choice(KINDS, p=KIND_SHARES)
    planted = plant(rng, kind, shape, largest=rng.choice([4, 12, 40], p=[0.3, 0.6, 0.1]))
    units = Units.random(rng, planted.case, decades=rng.choice([0, 0, 2, 8]))
    arguments = units.apply(planted.case).arguments(rng.choice(list(FORMS)))
    return planted, units, arguments | {"method": method, "options": {"time_limit": HANG}}


def stressed_trial(seed, method="any"):
    """The stress of a seed, its problems and start, and the keywords of `solve_in_turn`.

    The largest sizes are beyond those at which `method=None` takes active-set.
    """
    rng = np.random.default_rng(seed)
    method, shape = _method_and_shape(rng, method)
    kind, form = rng.choice(STRESSES), rng.choice(list(FORMS))
    n = rng.integers(*rng.choice([(2, 13), (13, 41), (125, 260)], p=[0.75, 0.22, 0.03]))
    keywords = {"form": form, "method": method, "options": {"time_limit": HANG}}
    return kind, *stress(rng, kind, int(n), shape), keywords


def judge_status(seed, method):
    return _judge_planted(*trial(seed, method))


def _judge_planted(planted, units, arguments):
    outcome, about = _verdict(planted, units.undo(minimize_qp(**arguments), planted.case))
    return outcome, f"{type(arguments['H']).__name__}, {about}"


def _verdict(planted, result):
    about = f"{planted.kind}, {result.method}: {result.reason}"
    if result.status in (1, 4):
        return "hang" if result.reason == "time_limit" else "gave up", about
    try:
        planted.check(result)
    except AssertionError:
        return "false", about
    return "right", about


def judge_accuracy(seed, method):
    return _judge_stressed(*stressed_trial(seed, method))


def _judge_stressed(kind, problems, x0, keywords):
    for problem, result in solve_in_turn(problems, x0, **keywords):
        error = np.abs(result.x[: problem.x.size] - problem.x).max()
        about = (
            f"{kind}, {keywords['method']}, {keywords['form']} {problem.A.shape}: "
            f"{result.reason} by {result.method}, x off by {error:.0e}"
        )
        if result.status in (1, 4):
            return "hang" if result.reason == "time_limit" else "gave up", about
        if not result.success or (error > 100 * EPS and error > problem.allowed_error()):
            return "false", f"{about}, allowed {problem.allowed_error():.0e}"
    return "right", about


def judge_structure(seed, method):
    rng = np.random.default_rng(seed)
    drawn = rng.choice([None, None, *GENERAL_METHODS])
    method = drawn if method == "any" else None if method == "auto" else method
    form = rng.choice(list(FORMS), p=[0.45, 0.45, 0.1])
    keywords = {"method": method, "options": {"time_limit": HANG}}
    if rng.random() < 0.1:
        sequence = list(planted_sequence(rng))
        results = solve_sequence([planted.case for planted in sequence])
        verdicts = map(_verdict, sequence, results)
        return next((verdict for verdict in verdicts if verdict[0] != "right"), ("right", ""))
    if rng.random() < 0.5:
        name = rng.choice(list(STRUCTURES))
        planted = STRUCTURES[name](rng, rng.choice(KINDS, p=KIND_SHARES))
        form = "operator" if name == "factor model" else form
        H, A = map(FORMS["dense"], (planted.case.H, planted.case.A))
        planted.case = replace(planted.case, H=H, A=A)
        units = Units.random(rng, planted.case, decades=rng.choice([0, 0, 2, 8]))
        return _judge_planted(planted, units, units.apply(planted.case).arguments(form) | keywords)
    name = rng.choice(list(EXACT_STRUCTURES))
    kind = rng.choice(["origin", "exact penalty", "condition", "chain"])
    if (name, kind, form) == ("separable", "condition", "operator"):
        form = "sparse"  # at these sizes, conjugate gradients would need longer than HANG
    problems, _ = stress_solution(rng, kind, EXACT_STRUCTURES[name](rng))
    if name == "redundant":
        state = rng.integers(2**32)  # so that every problem of a chain is rewritten alike
        keywords["rewrite"] = lambda p: structured.with_redundancy(np.random.default_rng(state), p)
    return _judge_stressed(f"{name}, {kind}", problems, None, keywords | {"form": form})


JUDGES = {"accuracy": judge_accuracy, "status": judge_status, "structure": judge_structure}


class _Paths(logging.Handler):
    def __init__(self):
        super().__init__()
        self.taken = set()

    def emit(self, record):
        message = record.getMessage()
        self.taken.update(path for path in PATHS if path in message)


def judge(campaign, method, seed):
    logger, paths = logging.getLogger("spqp"), _Paths()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(paths)
    try:
        return seed, *JUDGES[campaign](seed, method), paths.taken
    except Exception as error:
        return seed, "crash", repr(error), paths.taken
    finally:
        logger.removeHandler(paths)


def _raise_on_numerical_warnings():
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", OptimizeWarning)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaign", choices=JUDGES)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="any", choices=["any", "auto", *METHODS])
    parser.add_argument("--processes", type=int, help="default: one a core")
    args = parser.parse_args()
    job = partial(judge, args.campaign, args.method)
    seeds = range(args.first, args.first + args.count)
    tally = Counter(dict.fromkeys(["right", "gave up", "false", "crash", "hang"], 0))
    paths = Counter(dict.fromkeys(PATHS, 0))
    with Pool(args.processes, _raise_on_numerical_warnings) as pool:
        for seed, outcome, about, taken in pool.imap(job, seeds, chunksize=20):
            tally[outcome] += 1
            paths.update(taken)
            if outcome != "right":
                print(f"seed {seed}: {outcome} ({about})")
    print(f"{args.count} problems:", ", ".join(f"{n} {outcome}" for outcome, n in tally.items()))
    print("paths:", ", ".join(f"{n} {path!r}" for path, n in paths.items()))
    sound = not (tally["false"] or tally["crash"] or tally["hang"])
    return 0 if sound and 1000 * tally["gave up"] < args.count else 1


if __name__ == "__main__":
    sys.exit(main())
