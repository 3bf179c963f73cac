"""Share a long pass over the rows of a sparse matrix between two cores.

How the rows are divided depends on the matrix alone, so the bits of a result do not depend on
whether a second core is there. A thread lasts for one pass, which leaves nothing behind for a fork
to break. It is a bare one, since Ctrl-C inside the Python code of `threading` or of an executor can
be lost there, or leave a lock held.
"""

import _thread
import os
from collections.abc import Callable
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
    if len(parts) == 1 or not _has_second_core():
        return [kernel(part) for part in parts]
    results: list[T] = []
    errors: list[BaseException] = []
    running = _thread.allocate_lock()

    def second_part() -> None:
        try:
            results.append(kernel(parts[1]))
        except BaseException as error:
            errors.append(error)
        running.release()

    running.acquire()
    try:
        _thread.start_new_thread(second_part, ())
    except RuntimeError:  # the system has no thread to give
        second_part()
    try:
        first = kernel(parts[0])
    finally:
        running.acquire()
    if errors:
        raise errors.pop()
    return [first, *results]


def _has_second_core() -> bool:
    if os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip() == "1":
        return False
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1
