"""Every preconditioner, built from a sparse H and from an operator's hess_approx."""

from importlib.util import find_spec

from spqp import _gallery as gallery

from .common import Cold, Warm, size


class EveryPreconditioner:
    params = (["auto", "cholmod", "amg", "banded", "diagonal", "none"], ["sparse", "operator"])
    param_names = ("preconditioner", "form")

    def pose(self, preconditioner, form):
        if preconditioner == "cholmod" and find_spec("sksparse") is None:
            raise NotImplementedError("needs scikit-sparse")  # how asv is told to skip
        k = size(16, 150)
        qp = gallery.torsion(k) if form == "sparse" else gallery.low_rank_box(k, 10)
        return qp.arguments(preconditioner=preconditioner) | {"method": "trust-reflective"}


class EveryPreconditionerCold(EveryPreconditioner, Cold):
    pass


class EveryPreconditionerWarm(EveryPreconditioner, Warm):
    pass
