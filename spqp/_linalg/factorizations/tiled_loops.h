/* The kernels for one width of vector. tiled.h defines the macros.
 *
 * Every loop but those over a list of tiles has a constant length. The compiler unrolls it, and
 * keeps the small arrays in registers.
 */

#define VECTOR NAME(vector)
#define PARTS (TILE / LANES) /* vectors in a column */

#if LANES > 1
typedef double VECTOR __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double VECTOR;
#endif

/* C -= A diag(scale) B' */
TARGET static void NAME(subtract_product)(
    const double *A, const double *scale, const double *B, double *C
) {
    for (int part = 0; part < PARTS; part++) {
        VECTOR sums[TILE];
        UNROLLED (int j = 0; j < TILE; j++)
            sums[j] = ((VECTOR *)C)[j * PARTS + part];
        for (int k = 0; k < TILE; k++) {
            VECTOR column = ((const VECTOR *)A)[k * PARTS + part] * scale[k];
            UNROLLED (int j = 0; j < TILE; j++)
                sums[j] -= column * B[k * TILE + j];
        }
        UNROLLED (int j = 0; j < TILE; j++)
            ((VECTOR *)C)[j * PARTS + part] = sums[j];
    }
}

/* Replace each tile C by C inv(L'), with zeros where C diag(scale) would be below `tiny`. */
TARGET static void NAME(divide_by_triangle)(
    const Column *column, const double *scale, double tiny
) {
    const double *L = column->triangle;
    double *C = column->tiles;
    for (int t = 0; t < column->count; t++, C += TILE * TILE) {
        for (int part = 0; part < PARTS; part++) {
            VECTOR solved[TILE];
            UNROLLED (int j = 0; j < TILE; j++) {
                solved[j] = ((VECTOR *)C)[j * PARTS + part];
                UNROLLED (int k = 0; k < j; k++)
                    solved[j] -= solved[k] * L[k * TILE + j];
                ((VECTOR *)C)[j * PARTS + part] = ZERO_IF_BELOW(solved[j], scale[j], tiny);
            }
        }
    }
}

/* x += (the tiles) v */
TARGET INLINE void NAME(add_product)(const Column *column, const double *v, double *x) {
    const VECTOR *tile = (const VECTOR *)column->tiles;
    const int *rows = column->rows, count = column->count;
    for (int t = 0; t < count; t++, tile += TILE * PARTS) {
        VECTOR *block = (VECTOR *)(x + (ptrdiff_t)rows[t] * TILE);
        UNROLLED (int part = 0; part < PARTS; part++) {
            VECTOR sum = block[part];
            UNROLLED (int j = 0; j < TILE; j++)
                sum += tile[j * PARTS + part] * v[j];
            block[part] = sum;
        }
    }
}

/* Leave (the tiles)' x in the first PARTS of the TILE `sums`. */
TARGET INLINE void NAME(transposed_product)(const Column *column, const double *x, VECTOR *sums) {
    UNROLLED (int j = 0; j < TILE; j++)
        sums[j] = (VECTOR){0};
    for (int t = column->count - 1; t >= 0; t--) { /* the first block of x was computed last */
        const VECTOR *tile = (const VECTOR *)(column->tiles + (ptrdiff_t)t * TILE * TILE);
        const VECTOR *block = (const VECTOR *)(x + (ptrdiff_t)column->rows[t] * TILE);
        UNROLLED (int part = 0; part < PARTS; part++) {
            UNROLLED (int j = 0; j < TILE; j++)
                sums[j] += tile[j * PARTS + part] * block[part];
        }
    }
    UNROLLED (int left = TILE / 2; left >= PARTS; left /= 2) {
        UNROLLED (int j = 0; j < left; j++)
            sums[j] = PAIR_SUMS(sums[2 * j], sums[2 * j + 1]);
    }
}

/* Add to `out` the product of x with the tiles and with their mirror image. `own` and `own_out` are
 * the blocks of x and `out` that belong to the column. */
TARGET static void NAME(multiply)(
    const Column *column, const double *own, double *own_out, const double *x, double *out
) {
    double v[TILE];
    VECTOR sums[TILE];
    UNROLLED (int j = 0; j < TILE; j++)
        v[j] = own[j];
    NAME(add_product)(column, v, out);
    NAME(transposed_product)(column, x, sums);
    UNROLLED (int part = 0; part < PARTS; part++)
        ((VECTOR *)own_out)[part] += sums[part];
}

/* own = inv(L) own, and then x -= (the tiles) diag(scale) own. */
TARGET static void NAME(forward)(
    const Column *column, const double *scale, double *own, double *x
) {
    const double *L = column->triangle;
    double v[TILE];
    UNROLLED (int i = 0; i < TILE; i++)
        v[i] = own[i];
    if (L) {
        UNROLLED (int i = 1; i < TILE; i++) {
            UNROLLED (int j = 0; j < i; j++)
                v[i] -= L[j * TILE + i] * v[j];
            own[i] = v[i];
        }
    }
    UNROLLED (int i = 0; i < TILE; i++)
        v[i] *= -scale[i];
    NAME(add_product)(column, v, x);
}

/* own = inv(L') diag(scale) (own - (the tiles)' x) */
TARGET static void NAME(backward)(
    const Column *column, const double *scale, double *own, const double *x
) {
    const double *L = column->triangle;
    VECTOR sums[TILE], *block = (VECTOR *)own;
    NAME(transposed_product)(column, x, sums);
    UNROLLED (int part = 0; part < PARTS; part++)
        block[part] = (block[part] - sums[part]) * ((const VECTOR *)scale)[part];
    if (L) {
        double v[TILE];
        UNROLLED (int i = TILE - 1; i >= 0; i--) {
            v[i] = own[i];
            UNROLLED (int j = TILE - 1; j > i; j--)
                v[i] -= L[i * TILE + j] * v[j];
        }
        UNROLLED (int part = 0; part < PARTS; part++)
            block[part] = VECTOR_AT((v + part * LANES));
    }
}

static const TileKernels NAME(kernels) = {
    NAME(subtract_product), NAME(divide_by_triangle), NAME(multiply), NAME(forward), NAME(backward),
};

#undef NAME
#undef TARGET
#undef LANES
#undef PAIR_SUMS
#undef VECTOR_AT
#undef VECTOR
#undef PARTS
