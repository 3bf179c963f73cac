from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.polish cimport Polisher
from spqp._verify.residuals cimport Residuals

cdef Residuals polish_warm(Polisher polisher, Iterate start)
