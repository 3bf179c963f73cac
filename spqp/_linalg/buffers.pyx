"""Raw work arrays that live as long as their owner.

A NumPy array costs about as much to create as a tiny problem costs to iterate on, so kernels take
their memory from here. Large buffers are cut from NumPy arrays, because NumPy asks the system for
huge pages, which take far fewer page faults. Under AddressSanitizer each buffer is an allocation of
its own, so that an overrun is seen.
"""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdlib cimport free, malloc

cnp.import_array()

cdef size_t LARGE_BYTES = 1 << 22  # the size from which NumPy asks for huge pages
cdef size_t SHARED_BYTES = 1 << 19  # buffers from this size up to that one share an array
cdef Py_ssize_t UNSHARED = 2  # such buffers of an owner, which often has no more
cdef size_t KEPT_BYTES = 1 << 25

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define SPQP_SANITIZED 1
    #else
    #define SPQP_SANITIZED 0
    #endif
    """
    bint SANITIZED "SPQP_SANITIZED"
    ctypedef void* volatile_pointer "void* volatile"  # or the compiler would drop the calls


def keep_freed_memory():
    """Keep the C library from returning a solve's memory to the system as soon as it is freed.

    A solve of a few milliseconds would spend up to a quarter of them on faulting those pages in
    again. The GNU allocator keeps twice as much as the largest block that it has seen freed, so it
    is shown one, which is never touched. Any program that frees a large array has this effect.
    """
    cdef volatile_pointer block = malloc(KEPT_BYTES // 2)
    free(block)


@cython.no_gc
cdef class Buffers:
    """The base class of an object that owns buffers. An instance of it serves as scratch space."""

    def __dealloc__(self):
        cdef int k
        for k in range(self.block_count):
            PyMem_Free(self.blocks[k])

    cdef void* allocate(self, size_t nbytes) except NULL:
        if nbytes >= LARGE_BYTES or self.block_count == MAX_BLOCKS:
            return _new_array(self, nbytes)
        if nbytes >= SHARED_BYTES and not SANITIZED:
            return _cut_from_array(self, (nbytes + 63) // 64 * 64)
        cdef void* memory = PyMem_Malloc(nbytes)
        if memory == NULL:
            raise MemoryError
        self.blocks[self.block_count] = memory
        self.block_count += 1
        return memory


cdef char* _new_array(Buffers owner, cnp.npy_intp nbytes) except NULL:
    if owner.arrays is None:
        owner.arrays = []
    array = cnp.PyArray_EMPTY(1, &nbytes, cnp.NPY_BYTE, 0)
    owner.arrays.append(array)
    return <char*> cnp.PyArray_DATA(array)


cdef char* _cut_from_array(Buffers owner, size_t nbytes) except NULL:
    cdef size_t count
    if nbytes > owner.spare_bytes:
        count = 1 if len(owner.arrays or ()) < UNSHARED else LARGE_BYTES // nbytes + 1
        owner.spare = _new_array(owner, count * nbytes)
        owner.spare_bytes = count * nbytes
    owner.spare += nbytes
    owner.spare_bytes -= nbytes
    return owner.spare - nbytes
