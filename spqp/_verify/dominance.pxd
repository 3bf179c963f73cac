from spqp._verify.residuals cimport Residuals


cdef bint bounds_the_error(Residuals r, const double* sizes, double share) except -1
