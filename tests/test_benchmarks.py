"""The comparison is fair only if each peer is given the right problem, and read correctly."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from benchmarks.solvers import SOLVERS, Unfit
from spqp import _gallery as gallery
from tests.oracle import kkt_error

PROBLEMS = {
    "bounds": gallery.obstacle(8),
    "equalities": gallery.poisson_control(5),
    "dense": gallery.random_dense(10, 10, 2),
    "two-sided rows": gallery.predictive_control(30),
    "low-rank operator": gallery.portfolio(200, 3),
    "opaque operator": gallery.deblur(8),
}
UNFIT = {
    "spqp": set(),
    "DAQP": {"low-rank operator", "opaque operator"},
    "L-BFGS-B": {"equalities", "dense", "two-sided rows", "low-rank operator"},
}


def run(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.check_output(command, cwd=Path(__file__).parent.parent, text=True)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_adapter_gives_an_optimal_answer(solver, name):
    if solver != "L-BFGS-B":
        pytest.importorskip(solver.lower())
    qp = PROBLEMS[name]
    if name in UNFIT.get(solver, {"opaque operator"}):
        with pytest.raises(Unfit):
            SOLVERS[solver](qp, 1e-9)
    else:
        solve, read = SOLVERS[solver](qp, 1e-9)
        assert kkt_error(qp, *read(solve())) < 1e-6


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
