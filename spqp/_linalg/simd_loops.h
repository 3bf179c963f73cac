/* Dense loops in terms of one instruction set. simd.h includes this file once for each.
 * simd.pxd says what the functions compute.
 */

/* Run the statement for each vector of a row of n entries. It finds its position in `j`, and reads
 * and writes with `get` and `put`, which touch nothing beyond the end of the row.
 */
#define ALONG_ROW(n, statement)                                                                    \
    do {                                                                                           \
        ptrdiff_t j = 0;                                                                           \
        for (; j + LANES <= (n); j += LANES) {                                                     \
            const ptrdiff_t count = LANES;                                                         \
            statement;                                                                             \
        }                                                                                          \
        if (j < (n)) {                                                                             \
            const ptrdiff_t count = ((n) - j) & (LANES - 1);                                       \
            statement;                                                                             \
        }                                                                                          \
    } while (0)
#define get(p) (count == LANES ? load((p) + j) : load_part((p) + j, count))
#define put(p, v) (count == LANES ? (void)store((p) + j, v) : (void)store_part((p) + j, v, count))
#define TILE_VECTORS 3

/* The two sums take turns, so that no addition waits for the one before. */
FUNCTION double NAME(dot)(ptrdiff_t n, const double *x, const double *y) {
    vec a = splat(0), b = a, next;
    ALONG_ROW(n, (next = a + get(x) * get(y), a = b, b = next));
    return sum(a + b);
}

FUNCTION double NAME(abs_dot)(ptrdiff_t n, const double *x, const double *y) {
    vec a = splat(0), b = a, next;
    ALONG_ROW(n, (next = a + magnitude(get(x) * get(y)), a = b, b = next));
    return sum(a + b);
}

FUNCTION double NAME(weighted_squares)(ptrdiff_t n, const double *x, const double *w) {
    vec a = splat(0), b = a, next;
    ALONG_ROW(n, (next = a + get(x) * get(x) * get(w), a = b, b = next));
    return sum(a + b);
}

FUNCTION void NAME(axpy)(ptrdiff_t n, double a, const double *x, double *y) {
    ALONG_ROW(n, put(y, get(y) + a * get(x)));
}

FUNCTION void NAME(rotate)(ptrdiff_t n, double c, double s, double *x, double *y) {
    vec u, v;
    ALONG_ROW(n, (u = get(x), v = get(y), put(x, c * u + s * v), put(y, c * v - s * u)));
}

FUNCTION void NAME(row_products)(ptrdiff_t rows, ptrdiff_t columns, const double *M,
                                 ptrdiff_t stride, const double *x, double *out) {
    for (; rows >= 4; rows -= 4, M += 4 * stride, out += 4) {
        vec a = splat(0), b = a, c = a, d = a, v;
        ALONG_ROW(columns, (v = get(x), a += v * get(M), b += v * get(M + stride),
                            c += v * get(M + 2 * stride), d += v * get(M + 3 * stride)));
        store_sums(out, a, b, c, d);
    }
    for (; rows > 0; rows--, M += stride)
        *out++ = NAME(dot)(columns, M, x);
}

FUNCTION void NAME(add_rows)(ptrdiff_t rows, ptrdiff_t columns, const double *M, ptrdiff_t stride,
                             double scale, const double *w, double *out) {
    for (; rows >= 4; rows -= 4, M += 4 * stride, w += 4) {
        double a = scale * w[0], b = scale * w[1], c = scale * w[2], d = scale * w[3];
        vec v;
        ALONG_ROW(columns, (v = a * get(M) + b * get(M + stride) + c * get(M + 2 * stride) +
                                d * get(M + 3 * stride),
                            put(out, get(out) + v)));
    }
    for (; rows > 0; rows--, M += stride)
        NAME(axpy)(columns, scale * *w++, M, out);
}

FUNCTION void NAME(add_outer)(ptrdiff_t rows, ptrdiff_t columns, double *M, ptrdiff_t stride,
                              double scale, const double *w, const double *x) {
    for (ptrdiff_t i = 0; i < rows; i++)
        if (w[i] != 0)
            NAME(axpy)(columns, scale * w[i], x, M + i * stride);
}

/* C += scale A'B on one tile, whose last vector has `last` lanes. The callers give constant `rows`
 * and `vectors`, so the compiler unrolls those loops and keeps the sums in registers.
 */
INLINED void NAME(add_tile)(int rows, int vectors, ptrdiff_t last, ptrdiff_t depth, double scale,
                            const double *A, const double *B, double *C, ptrdiff_t stride) {
    vec sums[TILE_ROWS][TILE_VECTORS], b[TILE_VECTORS];
    for (int i = 0; i < rows; i++)
        for (int v = 0; v < vectors; v++)
            sums[i][v] = splat(0);
    for (; depth > 0; depth--, A += stride, B += stride) {
        for (int v = 0; v < vectors; v++) {
            const ptrdiff_t j = v * LANES, count = v == vectors - 1 ? last : LANES;
            b[v] = get(B);
        }
        for (int i = 0; i < rows; i++)
            for (int v = 0; v < vectors; v++)
                sums[i][v] += A[i] * b[v];
    }
    for (int i = 0; i < rows; i++)
        for (int v = 0; v < vectors; v++) {
            const ptrdiff_t j = v * LANES, count = v == vectors - 1 ? last : LANES;
            put(C + i * stride, get(C + i * stride) + scale * sums[i][v]);
        }
}

INLINED void NAME(add_tiles)(int rows, ptrdiff_t columns, ptrdiff_t depth, double scale,
                             const double *A, const double *B, double *C, ptrdiff_t stride) {
    ptrdiff_t j = 0;
    for (; j + TILE_VECTORS * LANES <= columns; j += TILE_VECTORS * LANES)
        NAME(add_tile)(rows, TILE_VECTORS, LANES, depth, scale, A, B + j, C + j, stride);
    for (; j + LANES <= columns; j += LANES)
        NAME(add_tile)(rows, 1, LANES, depth, scale, A, B + j, C + j, stride);
    if (j < columns)
        NAME(add_tile)(rows, 1, (columns - j) & (LANES - 1), depth, scale, A, B + j, C + j, stride);
}

FUNCTION void NAME(add_products)(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, double scale,
                                 const double *A, const double *B, double *C, ptrdiff_t stride) {
    ptrdiff_t i = 0;
    for (; i + TILE_ROWS <= rows; i += TILE_ROWS)
        NAME(add_tiles)(TILE_ROWS, columns, depth, scale, A + i, B, C + i * stride, stride);
    for (; i < rows; i++)
        NAME(add_tiles)(1, columns, depth, scale, A + i, B, C + i * stride, stride);
}

static const Loops NAME(loops) = {
    LANES, NAME(dot), NAME(abs_dot), NAME(weighted_squares), NAME(axpy), NAME(rotate),
    NAME(row_products), NAME(add_rows), NAME(add_outer), NAME(add_products),
};

#undef ALONG_ROW
#undef get
#undef put
#undef TILE_VECTORS
#undef NAME
#undef FUNCTION
#undef INLINED
#undef LANES
#undef TILE_ROWS
#undef vec
#undef splat
#undef load
#undef store
#undef load_part
#undef store_part
#undef magnitude
#undef sum
#undef store_sums
