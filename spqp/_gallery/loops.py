"""Sequences of sparse problems, as a program would pass them to one QPSolver.

Data that a step leaves alone is the same object as before, and sparsity patterns never change.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from spqp import minimize_qp
from spqp._gallery import QP, applications, laplacian

STEPS = 30  # after the first problem


def changes(last: QP, qp: QP) -> dict[str, Any]:
    """The keyword arguments of ``QPSolver.update`` that turn one problem into the next."""
    keywords = {"H": "H", "f": "f", "A": "A", "cl": "constraint_lb", "cu": "constraint_ub"}
    return {
        keyword: getattr(qp, field)
        for field, keyword in keywords.items()
        if getattr(qp, field) is not getattr(last, field)
    }


def closed_loop(masses: int, horizon: int) -> list[QP]:
    """Predictive control of a plant that is pushed about. The measured state changes."""
    steps, rng = [applications.staged_control(masses, horizon)], np.random.default_rng(50)
    plant, states = np.hstack(applications.spring_chain(masses)), 2 * masses
    for _ in range(STEPS):
        b = steps[0].cl.copy()
        b[:states] = plant @ _solution(steps[-1])[: 3 * masses] + 0.2 * rng.normal(size=states)
        steps.append(replace(steps[0], cl=b, cu=b))
    return steps


def lasso_path(features: int) -> list[QP]:
    """The lasso with an ever smaller penalty, so that f changes."""
    qp = applications.lasso(features)
    return [replace(qp, f=weight * qp.f) for weight in np.geomspace(5, 0.2, STEPS + 1)]


def daily_load(buses: int) -> list[QP]:
    """Optimal power flow while the load rises and falls."""
    qp = applications.power_flow(buses)
    shares = [np.where(qp.cl == qp.cu, 1 + 0.1 * np.sin(t / 5), 1) for t in range(STEPS + 1)]
    return [replace(qp, cl=share * qp.cl, cu=share * qp.cu) for share in shares]


def pendulums(count: int, horizon: int) -> list[QP]:
    """Nonlinear predictive control of coupled pendulums, with one step of SQP for each sample.

    A stage has the angles q, the speeds v and the torques u, and the dynamics are

        v+ = v + h (u - K q - sin(q)),    q+ = q + h v+.

    An angle costs ``q**2 / 2 + q**4 / 4``. Each problem is the model at the last solution, so the
    values of H and A change with f and the right-hand side.
    """
    h, rng, states = 0.2, np.random.default_rng(51), 2 * count
    n, eye, zero = 3 * count * horizon + states, np.eye(count), np.zeros((count, count))
    part = np.arange(n) // count % 3
    is_angle, weights, box = part == 0, np.where(part == 2, 0.1, 1), np.where(part == 2, 0.5, 6)

    def on_last_stage(block: np.ndarray) -> sp.csr_array:
        return sp.kron(sp.eye_array(horizon + 1, k=-1), sp.csr_array(block), "csr")[:, :n]

    K = laplacian(count, 1).toarray()
    step = on_last_stage(np.block([[-eye, zero, zero], [h * K, -eye, -h * eye]]))
    gravity = on_last_stage(np.block([[zero, zero, zero], [h * eye, zero, zero]]))
    implicit = sp.csr_array(np.block([[eye, -h * eye, zero], [zero, eye, zero]]))
    linear = (
        step + sp.block_diag([sp.eye_array(states, 3 * count), *[implicit] * horizon], "csr")[:, :n]
    )

    steps, x, measured = [], np.zeros(n), rng.uniform(-1.5, 1.5, states)
    for _ in range(STEPS + 1):
        q = np.where(is_angle, x, 0)
        A = sp.csr_array(linear + gravity @ sp.diags_array(np.cos(q))).sorted_indices()
        b = gravity @ (q * np.cos(q) - np.sin(q))
        b[:states] = measured
        steps.append(QP(applications.diagonal(weights + 3 * q**2), -2 * q**3, -box, box, A, b, b))
        x = _solution(steps[-1])
        measured = x[3 * count : 5 * count] + 0.05 * rng.normal(size=states)
    return steps


def _solution(qp: QP) -> np.ndarray:
    return minimize_qp(**qp.arguments()).x
