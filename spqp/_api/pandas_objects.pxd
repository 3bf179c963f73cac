cpdef bint holds_labels(value, int depth=*) except -1
