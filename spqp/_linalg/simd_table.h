/* One instruction set's loops. simd.pxd describes them. */

#pragma once
#include <stddef.h>

typedef struct {
    int lanes;
    double (*dot)(ptrdiff_t, const double *, const double *);
    double (*abs_dot)(ptrdiff_t, const double *, const double *);
    double (*weighted_squares)(ptrdiff_t, const double *, const double *);
    void (*axpy)(ptrdiff_t, double, const double *, double *);
    void (*rotate)(ptrdiff_t, double, double, double *, double *);
    void (*row_products)(ptrdiff_t, ptrdiff_t, const double *, ptrdiff_t, const double *, double *);
    void (*add_rows)(ptrdiff_t, ptrdiff_t, const double *, ptrdiff_t, double, const double *,
                     double *);
    void (*add_outer)(ptrdiff_t, ptrdiff_t, double *, ptrdiff_t, double, const double *,
                      const double *);
    void (*add_products)(ptrdiff_t, ptrdiff_t, ptrdiff_t, double, const double *, const double *,
                         double *, ptrdiff_t);
} Loops;
