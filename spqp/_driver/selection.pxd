from spqp._model.problem cimport Problem


cpdef tuple select_method(
    Problem problem, preferred, options, bint repeated=*, bint few_iterations=*
)
cpdef unsupported_reason(Problem problem, method)
cpdef public_name(name)
cpdef pcg_method(Problem problem)
