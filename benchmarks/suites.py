"""The generated problems: for each suite, what each family makes of a size, and its sizes."""

from collections.abc import Callable
from functools import partial

from spqp import _gallery as gallery
from spqp._gallery import QP, applications, loops, sciences


def random_dense(n: int) -> QP:
    return gallery.random_dense(n, inequalities=n, equalities=n // 5)


def _by_horizon(make: Callable, masses: dict[int, int], horizon: int) -> QP | list[QP]:
    return make(masses[horizon], horizon)


def _staged(make: Callable, masses: dict[int, int]) -> tuple[Callable, tuple[int, ...]]:
    """A family whose plant grows with its horizon."""
    return partial(_by_horizon, make, masses), tuple(masses)


SUITES: dict[str, dict[str, tuple[Callable, tuple[int, ...]]]] = {
    "generated": {
        "obstacle 2-D": (gallery.obstacle, (32, 100, 316)),
        "torsion 3-D": (partial(gallery.torsion, dim=3), (10, 22, 46)),
        "Poisson control": (gallery.poisson_control, (22, 70, 223)),
        "bounded Poisson control": (partial(gallery.poisson_control, limit=2.0), (22, 70, 223)),
        "predictive control": (gallery.predictive_control, (10, 30, 100)),
        "random dense": (random_dense, (10, 100, 1000)),
        "low-rank operator": (partial(gallery.low_rank_box, rank=10), (32, 100, 316)),
        "deblurring operator": (gallery.deblur, (32, 100, 316)),
        "portfolio operator": (partial(gallery.portfolio, factors=50), (1000, 10_000, 100_000)),
    },
    "applications": {
        "staged control": _staged(applications.staged_control, {20: 3, 50: 6, 200: 20}),
        "lasso": (applications.lasso, (40, 1000)),
        "Huber regression": (applications.huber, (20, 500)),
        "kernel SVM": (applications.kernel_svm, (300, 2000)),
        "isotonic fit": (applications.isotonic, (1000, 100_000)),
        "trend filter": (applications.trend_filter, (1000, 100_000)),
        "denoising": (applications.denoise, (32, 160)),
        "transport": (applications.transport, (30, 316)),
        "power flow": (applications.power_flow, (120, 10_000)),
        "survey calibration": (applications.calibration, (2000, 100_000)),
        "unmixing": (applications.unmixing, (200, 2000)),
        "long-only portfolio": (applications.long_only, (200, 2000)),
        "robot arm": (applications.robot_arm, (7, 36)),
        "granular contact": (sciences.granular_contact, (100, 2500)),
        "radiotherapy": (sciences.radiotherapy, (180, 1350)),
        "minimum snap": (sciences.minimum_snap, (12, 500)),
        "traffic": (sciences.traffic, (25, 400)),
        "skinning weights": (sciences.skinning_weights, (500, 5000)),
        "metabolic adjustment": (sciences.metabolic_adjustment, (150, 4000)),
    },
    "loops": {
        "closed loop": _staged(loops.closed_loop, {20: 3, 50: 6, 100: 12}),
        "lasso path": (loops.lasso_path, (40, 400)),
        "daily load": (loops.daily_load, (120, 2000)),
        "SQP on pendulums": _staged(loops.pendulums, {20: 3, 100: 8}),
    },
}
