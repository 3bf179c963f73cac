/* Arithmetic on column-major tiles of 8 by 8 numbers, with the processor's widest vectors.
 *
 * A tile is too small for BLAS: a call costs more than a product of two tiles does. Cython has no
 * vector types, so these loops are in C. tiled_loops.h is compiled once for each width of vector.
 */

#include <math.h>
#include <stddef.h>

#define TILE 8

/* The tiles of a block column that lie below its diagonal. */
typedef struct {
    int count;
    const int *rows; /* the block row of each tile */
    double *tiles;
    double *triangle; /* the unit lower triangle on the diagonal, or NULL for the identity */
} Column;

typedef struct {
    void (*subtract_product)(const double *, const double *, const double *, double *);
    void (*divide_by_triangle)(const Column *, const double *, double);
    void (*multiply)(const Column *, const double *, double *, const double *, double *);
    void (*forward)(const Column *, const double *, double *, double *);
    void (*backward)(const Column *, const double *, double *, const double *);
} TileKernels;

#ifdef __GNUC__
#define UNROLLED _Pragma("GCC unroll 8") for
#define INLINE static inline __attribute__((always_inline))
#define ZERO_IF_BELOW(v, scale, tiny) \
    (VECTOR)((__typeof__(v < v))v & ~((v * scale < tiny) & (v * scale > -tiny)))
#else
#define UNROLLED for
#define INLINE static inline
#define ZERO_IF_BELOW(v, scale, tiny) (fabs(v * scale) < tiny ? 0 : v)
#endif

/* For each width: a vector has LANES numbers, VECTOR_AT makes one of numbers that are in registers,
 * and PAIR_SUMS adds neighbours in a and then in b. */

#define NAME(name) name##_baseline
#define TARGET
#ifdef __GNUC__
#define LANES 2
#define VECTOR_AT(v) ((VECTOR){v[0], v[1]})
#define PAIR_SUMS(a, b) ((VECTOR){a[0], b[0]} + (VECTOR){a[1], b[1]})
#else
#define LANES 1
#define VECTOR_AT(v) v[0]
#define PAIR_SUMS(a, b) a
#endif
#include "tiled_loops.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define HAS_WIDE_VECTORS

#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define VECTOR_AT(v) ((VECTOR){v[0], v[1], v[2], v[3]})
#define PAIR_SUMS(a, b) ((VECTOR){a[0], a[2], b[0], b[2]} + (VECTOR){a[1], a[3], b[1], b[3]})
#include "tiled_loops.h"

#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define LANES 8
#define VECTOR_AT(v) ((VECTOR){v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]})
#define PAIR_SUMS(a, b)                                         \
    ((VECTOR){a[0], a[2], a[4], a[6], b[0], b[2], b[4], b[6]} + \
     (VECTOR){a[1], a[3], a[5], a[7], b[1], b[3], b[5], b[7]})
#include "tiled_loops.h"
#endif

/* `lanes` is the width of vector that simd.h has found the processor to have. */
static const TileKernels *tile_kernels(int lanes) {
#ifdef HAS_WIDE_VECTORS
    if (lanes >= 4)
        return lanes >= 8 ? &kernels_avx512 : &kernels_avx2;
#endif
    return &kernels_baseline;
}
