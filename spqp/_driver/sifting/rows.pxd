from spqp._driver.sifting.subset cimport Subset
from spqp._verify.verifier cimport Verifier


cdef Subset row_subset(Verifier verifier, start, method)
