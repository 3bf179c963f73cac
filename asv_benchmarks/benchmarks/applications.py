"""Each method on the problems that it is meant for, and the default on users' problems."""

from spqp import _gallery as gallery
from spqp._gallery import applications

from .common import Cold, Warm, size

PROBLEMS = {
    "projected-newton": {
        "obstacle 2-D": lambda: gallery.obstacle(size(20, 316)),
        "torsion 3-D": lambda: gallery.torsion(size(7, 46), dim=3),
        "deblurring operator": lambda: gallery.deblur(size(16, 256)),
    },
    "trust-reflective": {
        "torsion 2-D": lambda: gallery.torsion(size(20, 316)),
        "Poisson control": lambda: gallery.poisson_control(size(10, 200)),
    },
    "active-set": {
        "predictive control": lambda: gallery.predictive_control(30),
        "random dense": lambda: gallery.random_dense(size(20, 300), size(40, 600), size(4, 50)),
    },
    "interior-point": {
        "bounded Poisson control": lambda: gallery.poisson_control(size(10, 100), limit=2.0),
        "portfolio operator": lambda: gallery.portfolio(size(500, 50_000), size(5, 50)),
        "SVM operator": lambda: gallery.svm(size(200, 5000), size(5, 50)),
    },
}
METHOD_OF = {name: method for method, problems in PROBLEMS.items() for name in problems}

FAMILIES = {
    "staged control": lambda: applications.staged_control(size(3, 12), size(10, 100)),
    "lasso": lambda: applications.lasso(size(20, 500)),
    "Huber regression": lambda: applications.huber(size(10, 200)),
    "kernel SVM": lambda: applications.kernel_svm(size(100, 1500)),
    "isotonic fit": lambda: applications.isotonic(size(200, 30_000)),
    "trend filter": lambda: applications.trend_filter(size(200, 30_000)),
    "denoising": lambda: applications.denoise(size(16, 96)),
    "transport": lambda: applications.transport(size(10, 200)),
    "power flow": lambda: applications.power_flow(size(60, 3000)),
    "survey calibration": lambda: applications.calibration(size(1000, 50_000)),
    "unmixing": lambda: applications.unmixing(size(100, 1000)),
    "long-only portfolio": lambda: applications.long_only(size(100, 1000)),
    "robot arm": lambda: applications.robot_arm(12),
}


class Applications:
    params = (list(METHOD_OF),)
    param_names = ("problem",)

    def pose(self, name):
        method = METHOD_OF[name]
        return PROBLEMS[method][name]().arguments() | {"method": method}


class ApplicationsCold(Applications, Cold):
    pass


class ApplicationsWarm(Applications, Warm):
    pass


class Families:
    params = (list(FAMILIES),)
    param_names = ("family",)

    def pose(self, name):
        return FAMILIES[name]().arguments()


class FamiliesCold(Families, Cold):
    pass
