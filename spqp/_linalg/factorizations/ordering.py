"""The order of elimination: minimum degree, and dearer searches where the fill repays them."""

import numpy as np

from spqp._linalg.checkpoint import checkpoint
from spqp._linalg.factorizations.cholmod import Cholmod, has_cholmod
from spqp._linalg.factorizations.dissection import dissect
from spqp._linalg.factorizations.minimum_degree import minimum_degree
from spqp._linalg.factorizations.symbolic import Elimination

Graph = tuple[np.ndarray, np.ndarray]

# Flops for each entry of the matrix, from which a search takes less time than it is likely to save.
DISSECT_FROM, CHOLMOD_FROM = 5e3, 1e4
CHOLMOD_AFTER_A_GOOD_DISSECTION = 1e5
MODEST = 40  # a degree


def quick_order(graph: Graph) -> Elimination:
    return Elimination(*graph, minimum_degree(*graph, _dense_degree(graph[0])))


def best_order(graph: Graph, best: Elimination) -> Elimination:
    """Improve on the quick order: by level sets, and then by CHOLMOD's multilevel partitioner."""
    indptr, neighbours = graph
    entries, quick_flops = neighbours.size + indptr.size, best.flops
    if best.flops > DISSECT_FROM * entries:
        checkpoint()
        dense = _dense_degree(indptr)
        stages = dissect(*graph, dense)
        if not _is_hopeless(stages[np.diff(indptr) <= dense], best.flops):
            best = min(best, Elimination(*graph, minimum_degree(*graph, dense, stages)), key=_flops)
    # Level sets do well on regular grids, and there the partitioner seldom does better.
    threshold = CHOLMOD_AFTER_A_GOOD_DISSECTION if best.flops < quick_flops / 2 else CHOLMOD_FROM
    if best.flops > threshold * entries and has_cholmod():
        checkpoint()
        best = min(best, Cholmod(indptr.astype(np.intc), neighbours).elimination, key=_flops)
    return best


def _is_hopeless(stages: np.ndarray, flops: float) -> bool:
    """Whether the first cuts alone cost too much, as in a graph without locality."""
    *_, second, first = np.bincount(stages, minlength=2).tolist()
    return first > 0.1 * stages.size and (first + second) ** 3 / 3 > flops / 2


def _flops(elimination: Elimination) -> float:
    return elimination.flops


def _dense_degree(indptr: np.ndarray) -> int:
    """Return the degree above which a node is simply ordered last.

    At most h nodes have a degree above the degrees' h-index, so the block that they fill at the end
    is no larger than their own rows. If they, or up to twice as many, touch nearly every edge,
    little else is at stake.
    """
    degrees = indptr[1:] - indptr[:-1]
    high = degrees[degrees > MODEST]
    if high.size == 0:
        return MODEST
    high = np.sort(high)[::-1]
    h = max(MODEST, int(np.count_nonzero(high > np.arange(high.size))))
    for degree in (h, max(MODEST, h // 2)) if h <= 4 * MODEST else ():
        above = high[high > degree]
        if above.size <= 2 * h and above.sum() > 0.45 * indptr[-1]:
            return degree
    return min(2 * h, int(10 * degrees.size**0.5))
