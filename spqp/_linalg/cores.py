"""Share a long pass over the rows of a sparse matrix between two cores.

How the rows are divided depends on the matrix alone, so the bits of a result do not depend on
whether a second core is there. A thread lasts for one pass, which leaves nothing behind for a fork
to break.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

T = TypeVar("T")

WORTH_A_THREAD = 1_000_000  # stored entries; a thread costs about as much as a pass over 200,000


class Split(NamedTuple):
    """Parts with no neighbour in common, and the seam of rows that keeps them apart."""

    seam: range
    parts: tuple[range, ...]

    def run(self, kernel: Callable[[range], T]) -> list[T]:
        """Pass over the seam, and then over the parts."""
        return ([kernel(self.seam)] if self.seam else []) + side_by_side(kernel, self.parts)


def halves(rows: int, entries: int) -> tuple[range, ...]:
    """The parts for a pass in which no row writes what another uses."""
    if entries < WORTH_A_THREAD:
        return (range(rows),)
    return range(rows // 2), range(rows // 2, rows)


def side_by_side(kernel: Callable[[range], T], parts: tuple[range, ...]) -> list[T]:
    """Call a kernel that releases the GIL on one part or two, and return the results in order."""
    if len(parts) == 2 and _has_second_core():
        with ThreadPoolExecutor(1) as pool:
            try:
                second = pool.submit(kernel, parts[1])
            except RuntimeError:  # the system has no thread to give
                pass
            else:
                return [kernel(parts[0]), second.result()]
    return [kernel(part) for part in parts]


def _has_second_core() -> bool:
    if os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip() == "1":
        return False
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1
