"""Compare the linear algebra that spqp writes itself with the libraries that offer it.

`analysis` and `factors` need scikit-sparse. Each time is the least of three runs.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from timeit import timeit
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial import Delaunay

from benchmarks.table import Table
from spqp import _gallery as gallery
from spqp import minimize_qp
from spqp._gallery import QP, laplacian
from spqp._linalg import lanczos
from spqp._linalg.factorizations import analyze, ordering
from spqp._linalg.factorizations.symbolic import Elimination, Graph
from spqp._linalg.matrix import Matrix
from spqp._verify import curvature_search


def unstructured(n: int, dim: int) -> sp.csr_array:
    """A definite matrix with the pattern of linear finite elements on `n` random points."""
    cells = Delaunay(np.random.default_rng(0).random((n, dim))).simplices
    pairs = np.repeat(cells, dim + 1, axis=1).ravel(), np.tile(cells, dim + 1).ravel()
    weights = sp.csr_array((np.ones(pairs[0].size), pairs))
    return sp.csr_array(sp.diags_array(weights.sum(axis=1) + 1e-3) - weights)


def vector_valued(matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.kron(matrix, np.eye(3) + 0.1))


def band(n: int, width: int) -> sp.csr_array:
    row = sp.diags_array([1.0] * width, offsets=range(width), shape=(n, n), format="csr")
    return sp.csr_array(row.T @ row)


def boxed(H: sp.csr_array) -> QP:
    ones = np.ones(H.shape[0])
    return QP(H, 20 * np.cos(np.arange(ones.size)), -ones, ones)


MATRICES = {
    "5-point grid, 316^2": lambda: laplacian(316),
    "7-point grid, 32^3": lambda: laplacian(32, 3),
    "band of 200, 3,000": lambda: band(3000, 200),
    "2-D mesh, 30,000": lambda: unstructured(30_000, 2),
    "3-D mesh, 3,000": lambda: unstructured(3000, 3),
    "3-D mesh, 6,000": lambda: unstructured(6000, 3),
    "3-D mesh, 20,000": lambda: unstructured(20_000, 3),
    "3-D grid of vectors, 18^3": lambda: vector_valued(laplacian(18, 3)),
}


def seconds(*calls: Callable[[], object]) -> np.ndarray:
    """The calls take turns, so that a drift in the machine's speed affects them alike."""
    return np.min([[timeit(call, number=1) for call in calls] for _ in range(3)], axis=0)


def whole_solves(problems: dict[str, QP], variants: dict, method: str | None = None) -> None:
    """Print the time of each solve, and the time with each patch as a multiple of it."""

    def solve(qp: QP, variant: AbstractContextManager) -> None:
        with variant:
            assert minimize_qp(**qp.arguments(), method=method).success

    table = Table(["problem", "seconds", *variants])
    for name, qp in problems.items():
        ours, *others = seconds(
            *(partial(solve, qp, v) for v in [nullcontext(), *variants.values()])
        )
        table.add([name, f"{ours:.3f}", *(f"{other / ours:.2f}" for other in others)])


def dissection() -> None:
    problems = {
        "obstacle, 30^3": gallery.obstacle(30, 3),
        "Poisson control, 24^3": gallery.poisson_control(24, 3),
        "3-D mesh, 16,000": boxed(unstructured(16_000, 3)),
    }
    variants = {
        "without level sets": patch.object(ordering, "_separators_cost_too_much", lambda *_: True),
        "without METIS": patch.object(ordering, "metis_order", lambda *_: None),
    }
    whole_solves(problems, variants, "interior-point")


def ritz_vector_by_eigsh(multiply: Callable, n: int, project: None = None) -> np.ndarray | None:
    """As many steps as spqp's search takes: with this tolerance, ARPACK never restarts."""
    operator = LinearOperator((n, n), multiply, dtype=float)
    start = np.random.default_rng(0).standard_normal(n)
    least, vectors = eigsh(operator, 1, which="SA", v0=start, ncv=lanczos.MAX_STEPS_LARGE, tol=1e99)
    return vectors[:, 0] if least[0] < 0 else None


def curvature() -> None:
    problems = {
        "low-rank box, 100^2": gallery.low_rank_box(100, 10),
        "low-rank box, 316^2": gallery.low_rank_box(316, 10),
        "deblurring, 128^2": gallery.deblur(128),
    }
    with_eigsh = patch.object(curvature_search, "negative_eigenvector", ritz_vector_by_eigsh)
    with patch.object(curvature_search, "exact_model", lambda *_: None):  # it would save the search
        whole_solves(problems, {"with eigsh": with_eigsh})


def analysis() -> None:
    """The order and the column counts: SuiteSparse's AMD, as a multiple of spqp's."""
    from sksparse import cholmod

    def amd(matrix: sp.csc_matrix) -> np.ndarray:
        if hasattr(cholmod, "CholeskyFactor"):
            return cholmod.CholeskyFactor(matrix, order="amd", supernodal_mode="simplicial").perm
        return cholmod.analyze(matrix, "simplicial", ordering_method="amd").P()

    table = Table(["matrix", "seconds", "SuiteSparse's time", "its flops"])
    for name, make in MATRICES.items():
        matrix = make()
        lower = sp.csc_matrix(sp.tril(matrix))
        ours, theirs = seconds(partial(analyze, matrix, "ldl"), partial(amd, lower))
        flops = Elimination(Graph(Matrix(matrix)), np.intc(amd(lower))).flops
        ratios = theirs / ours, flops / analyze(matrix, "ldl").flops
        table.add([name, f"{ours:.3f}", *(f"{ratio:.2f}" for ratio in ratios)])


def factors() -> None:
    """An analysis and ten factorizations with two solves each: CHOLMOD, as a multiple of spqp's."""

    def run(matrix: sp.csr_array, backend: str) -> None:
        factor, rng = analyze(matrix, backend), np.random.default_rng(0)
        for _ in range(10):
            shift = matrix.diagonal() * 10 ** rng.uniform(-6, 1, matrix.shape[0])
            assert factor.factor(matrix.data, shift)
            factor.solve(factor.solve(shift))

    table = Table(["matrix", "seconds", "with CHOLMOD", "'auto' takes"])
    for name, make in MATRICES.items():
        matrix = make()
        ours, theirs = seconds(partial(run, matrix, "ldl"), partial(run, matrix, "cholmod"))
        table.add([name, f"{ours:.3f}", f"{theirs / ours:.2f}", analyze(matrix).name])


if __name__ == "__main__":
    comparisons = {f.__name__: f for f in (dissection, curvature, analysis, factors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("comparison", choices=comparisons)
    comparisons[parser.parse_args().comparison]()
