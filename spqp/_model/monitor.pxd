cimport cython

from spqp._model.problem cimport Problem


@cython.final
cdef class Monitor:
    cdef readonly Py_ssize_t nit
    cdef public Py_ssize_t cg_niter
    cdef public double cg_residual
    cdef public object preconditioner
    cdef readonly object source
    cdef object origin, postsolve, budgets
    cdef object handover  # the driver's estimates, if another method may take over
    cdef readonly double deadline
    cdef readonly double total_spent
    cdef double spent, budget, error_at_progress
    cdef public bint obeys_xtol  # a method clears it while short steps say nothing of convergence
    cdef bint sees_every_iterate
    cdef Py_ssize_t maxiter
    cdef Problem problem
    cdef object options, observer, previous_x

    cpdef begin(self, source, Py_ssize_t default_maxiter)
    cpdef Py_ssize_t allowance(self, Py_ssize_t wanted)
    cpdef step(self, Py_ssize_t count=*, bint final=*)
    cpdef check_time(self)
    cdef tuple point(self)
    cdef tuple given_point(self)
    cdef show_iterate(self)
    cdef current_x(self)
