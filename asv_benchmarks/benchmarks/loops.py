"""Sequences of sparse problems through one QPSolver. A run is all the steps after the first."""

from itertools import pairwise

from spqp import QPSolver
from spqp._gallery import loops

from .common import size

LOOPS = {
    "closed loop": lambda: loops.closed_loop(size(3, 6), size(10, 50)),
    "lasso path": lambda: loops.lasso_path(size(20, 400)),
    "daily load": lambda: loops.daily_load(size(60, 2000)),
    "SQP on pendulums": lambda: loops.pendulums(size(3, 8), size(10, 100)),
}


class Loops:
    params = (list(LOOPS),)
    param_names = ("loop",)
    timeout = 300
    number, warmup_time = 1, 0  # so that asv calls `setup` before each run

    def setup(self, name):
        steps = LOOPS[name]()
        self.updates = [loops.changes(last, qp) for last, qp in pairwise(steps)]
        self.solver = QPSolver(**steps[0].arguments())
        self.solver.solve()

    def run(self):
        iterations = 0
        for update in self.updates:
            self.solver.update(**update)
            if not (result := self.solver.solve()).success:
                raise RuntimeError(result.message)
            iterations += result.nit
        return iterations

    def time_steps(self, name):
        self.run()

    def peakmem_steps(self, name):
        self.run()

    def track_iterations(self, name):
        return self.run()

    track_iterations.unit = "iterations"
