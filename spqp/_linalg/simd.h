/* The loops of simd_loops.h, compiled once for each instruction set, and the choice between them.
 *
 * An instruction set defines `vec`, which holds LANES doubles and has the arithmetic operators, and
 * the few operations below. A "part" is the first `count` lanes, for the end of a row. A tile is
 * the block of a matrix product that fits in the registers.
 */

#include <math.h>

#include "simd_table.h"

/* Plain C, for any compiler and processor. */
#define NAME(name) name##_plain
#define FUNCTION static inline
#define INLINED static inline
#define LANES 1
#define TILE_ROWS 4
#define vec double
#define splat(a) (a)
#define load(p) (*(p))
#define store(p, v) (*(p) = (v))
#define load_part(p, count) (*(p))
#define store_part(p, v, count) (*(p) = (v))
#define magnitude(v) fabs(v)
#define sum(v) (v)
#define store_sums(p, a, b, c, d) ((p)[0] = (a), (p)[1] = (b), (p)[2] = (c), (p)[3] = (d))
#include "simd_loops.h"

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#include <immintrin.h>

#define AVX2 static inline __attribute__((target("avx2,fma")))
#define AVX512 static inline __attribute__((target("avx2,fma,avx512f")))

AVX2 __m256i first_lanes(ptrdiff_t count) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

AVX2 double sum_of_lanes(__m256d v) { return (v[0] + v[2]) + (v[1] + v[3]); }

AVX2 void store_four_sums(double *p, __m256d a, __m256d b, __m256d c, __m256d d) {
    __m256d ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    _mm256_storeu_pd(p, _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xC));
}

AVX512 __m256d fold(__m512d v) { return _mm512_castpd512_pd256(v) + _mm512_extractf64x4_pd(v, 1); }

#define NAME(name) name##_avx2
#define FUNCTION AVX2
#define INLINED AVX2 __attribute__((always_inline))
#define LANES 4
#define TILE_ROWS 4
#define vec __m256d
#define splat(a) _mm256_set1_pd(a)
#define load(p) _mm256_loadu_pd(p)
#define store(p, v) _mm256_storeu_pd(p, v)
#define load_part(p, count) _mm256_maskload_pd(p, first_lanes(count))
#define store_part(p, v, count) _mm256_maskstore_pd(p, first_lanes(count), v)
#define magnitude(v) _mm256_andnot_pd(splat(-0.0), v)
#define sum(v) sum_of_lanes(v)
#define store_sums(p, a, b, c, d) store_four_sums(p, a, b, c, d)
#include "simd_loops.h"

#define NAME(name) name##_avx512
#define FUNCTION AVX512
#define INLINED AVX512 __attribute__((always_inline))
#define LANES 8
#define TILE_ROWS 8
#define vec __m512d
#define splat(a) _mm512_set1_pd(a)
#define load(p) _mm512_loadu_pd(p)
#define store(p, v) _mm512_storeu_pd(p, v)
#define load_part(p, count) _mm512_maskz_loadu_pd((1 << (count)) - 1, p)
#define store_part(p, v, count) _mm512_mask_storeu_pd(p, (1 << (count)) - 1, v)
#define magnitude(v) _mm512_abs_pd(v)
#define sum(v) sum_of_lanes(fold(v))
#define store_sums(p, a, b, c, d) store_four_sums(p, fold(a), fold(b), fold(c), fold(d))
#include "simd_loops.h"

static Loops widest_loops(int max_lanes) {
    if (max_lanes < 4 || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return loops_plain;
    return max_lanes >= 8 && __builtin_cpu_supports("avx512f") ? loops_avx512 : loops_avx2;
}
#else
static Loops widest_loops(int max_lanes) { return loops_plain; }
#endif
