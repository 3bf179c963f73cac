"""The comparison is fair only if each peer is given the right problem, and read correctly."""

import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from benchmarks.solvers import SOLVERS, Unfit
from benchmarks.suites import SUITES
from benchmarks.warm import WARM_SOLVERS
from spqp import _gallery as gallery
from spqp._gallery import applications, loops
from tests.oracle import kkt_error

PROBLEMS = {
    "bounds": gallery.obstacle(8),
    "equalities": gallery.poisson_control(5),
    "dense": gallery.random_dense(10, 10, 2),
    "two-sided rows": gallery.predictive_control(30),
    "stages": applications.staged_control(2, 5),
    "free variables": applications.lasso(8),
    "low-rank operator": gallery.portfolio(200, 3),
    "opaque operator": gallery.deblur(8),
}
UNFIT = {
    "spqp": set(),
    "DAQP": {"low-rank operator", "opaque operator"},
    "PIQP multistage": {"dense", "two-sided rows", "low-rank operator", "opaque operator"},
    "L-BFGS-B": set(PROBLEMS) - {"bounds", "opaque operator"},
}


def require(solver):
    if solver != "L-BFGS-B":
        pytest.importorskip(solver.split()[0].lower())


def run(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.check_output(command, cwd=Path(__file__).parent.parent, text=True)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_adapter_gives_an_optimal_answer(solver, name):
    require(solver)
    qp = PROBLEMS[name]
    if name in UNFIT.get(solver, {"opaque operator"}):
        with pytest.raises(Unfit):
            SOLVERS[solver](qp, 1e-9)
    else:
        solve, read = SOLVERS[solver](qp, 1e-9)
        assert kkt_error(qp, *read(solve())) < 1e-6


@pytest.mark.parametrize("family", SUITES["applications"])
def test_each_application_is_solved(family):
    make, sizes = SUITES["applications"][family]
    solve, read = SOLVERS["spqp"](qp := make(sizes[0]), None)
    assert kkt_error(qp, *read(solve())) < 1e-6


@pytest.mark.parametrize("family", SUITES["loops"])
@pytest.mark.parametrize("solver", WARM_SOLVERS)
def test_each_warm_adapter_follows_a_sequence(solver, family):
    require(solver)
    make, sizes = SUITES["loops"][family]
    steps = make(sizes[0])[:4]
    if solver == "PIQP multistage" and family in ("lasso path", "daily load"):
        return
    form, step, read = WARM_SOLVERS[solver](steps[0], 1e-9)
    step(form(steps[0]), {})
    for last, qp in pairwise(steps):
        assert (changed := loops.changes(last, qp))
        assert kkt_error(qp, *read(step(form(qp), changed))) < 1e-6


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory comes from the module resource")
def test_compare_on_a_sequence(tmp_path):
    run("benchmarks.compare", "--only", "SQP*", "--sizes", 1, "--peers", "--output", tmp_path)
    assert "Solved, of 1: spqp 1." in (tmp_path / "loops.md").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory comes from the module resource")
def test_compare_on_a_folder_of_mat_files(tmp_path):
    qp = gallery.obstacle(5)
    for name, ub in ("solvable", np.full(25, 1e20)), ("crossed", qp.lb - 1):
        data = {"P": qp.H, "q": qp.f, "A": sp.eye_array(25).tocsc(), "l": qp.lb, "u": ub}
        savemat(tmp_path / f"{name}.mat", data)
    printed = run("benchmarks.compare", "--maros", tmp_path, "--peers", "--output", tmp_path)
    assert "| crossed | 25 | inaccurate |" in printed
    assert "Solved, of 2: spqp 1." in (tmp_path / "maros.md").read_text()
    assert (tmp_path / "maros.png").stat().st_size
