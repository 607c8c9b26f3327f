/* Products with a tile: a few dense rows in the cache, each padded with zeros to `stride`, a multiple of 4 and of
 * LANES. Compiled once per instruction set by _simd.h. */

#define AT(pointer) (*(vec *)(pointer))

static int NAME(tile_alignment)(void) { return LANES < 4 ? 4 : LANES; }

INLINE TARGET double NAME(lane_sum)(vec v) {
    double lanes[LANES];
    memcpy(lanes, &v, sizeof v);
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

#define DEFINE_PACK(REAL)                                                                                              \
    static TARGET void NAME(tile_pack_##REAL)(const REAL *x, ptrdiff_t count, ptrdiff_t size, const double *shift,     \
                                              double *tile, ptrdiff_t stride) {                                        \
        for (ptrdiff_t i = 0; i < count; i++, x += size, tile += stride) {                                             \
            if (size < LANES)                                                                                          \
                for (ptrdiff_t j = 0; j < size; j++) tile[j] = x[j] - shift[j];                                        \
            else /* the last vector overlaps the one before it */                                                      \
                for (ptrdiff_t next = 0; next < size; next += LANES) {                                                 \
                    ptrdiff_t j = next + LANES <= size ? next : size - LANES;                                          \
                    double wide[LANES];                                                                                \
                    for (int lane = 0; lane < LANES; lane++) wide[lane] = x[j + lane];                                 \
                    AT(tile + j) = (sizeof(REAL) == 8 ? AT(x + j) : AT(wide)) - AT(shift + j);                         \
                }                                                                                                      \
        }                                                                                                              \
    }
DEFINE_PACK(float)
DEFINE_PACK(double)
#undef DEFINE_PACK

/* z = tile w + b */
static TARGET void NAME(tile_scores)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *w, double b,
                                     double *z) {
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4, tile += 4 * stride) {
        vec sums[4] = {0};
        for (ptrdiff_t j = 0; j < stride; j += LANES)
            for (int row = 0; row < 4; row++) sums[row] += AT(tile + row * stride + j) * AT(w + j);
        for (int row = 0; row < 4; row++) z[i + row] = NAME(lane_sum)(sums[row]) + b;
    }
    for (; i < count; i++, tile += stride) {
        vec sum = {0};
        for (ptrdiff_t j = 0; j < stride; j += LANES) sum += AT(tile + j) * AT(w + j);
        z[i] = NAME(lane_sum)(sum) + b;
    }
}

/* out[a, :] += sum over rows i of left[i, a] * right[i, :], for `height` values of a and `vectors` vectors. Both are
 * constants where this is inlined, so the sums stay in registers. */
INLINE TARGET void NAME(outer_block)(int height, int vectors, const double *left, ptrdiff_t left_stride,
                                     const double *right, ptrdiff_t count, ptrdiff_t stride, double *out) {
    vec sums[4][4] = {0};
    for (ptrdiff_t i = 0; i < count; i++, left += left_stride, right += stride)
        for (int a = 0; a < height; a++)
            for (int v = 0; v < vectors; v++) sums[a][v] += left[a] * AT(right + v * LANES);
    for (int a = 0; a < height; a++)
        for (int v = 0; v < vectors; v++) AT(out + a * stride + v * LANES) += sums[a][v];
}

/* out += tile' factors */
static TARGET void NAME(tile_correlate)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *factors,
                                        double *out) {
    for (ptrdiff_t j = 0; j < stride; j += 4 * LANES) switch ((stride - j) / LANES) {
        case 1: NAME(outer_block)(1, 1, factors, 1, tile + j, count, stride, out + j); break;
        case 2: NAME(outer_block)(1, 2, factors, 1, tile + j, count, stride, out + j); break;
        case 3: NAME(outer_block)(1, 3, factors, 1, tile + j, count, stride, out + j); break;
        default: NAME(outer_block)(1, 4, factors, 1, tile + j, count, stride, out + j);
        }
}

/* Copy the rows whose factor is not 0 to `kept`, if that is given, and their multiples to `scaled`. Return how many. */
static TARGET ptrdiff_t NAME(tile_scale)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *factors,
                                         double *scaled, double *kept) {
    ptrdiff_t filled = 0;
    for (ptrdiff_t i = 0; i < count; i++, tile += stride) {
        double factor = factors[i];
        if (kept && factor == 0) continue;
        for (ptrdiff_t j = 0; j < stride; j += LANES) {
            vec x = AT(tile + j);
            AT(scaled + filled * stride + j) = factor * x;
            if (kept) AT(kept + filled * stride + j) = x;
        }
        filled++;
    }
    return filled;
}

/* The lower triangle of out += scaled' tile, over the first `size` columns. */
static TARGET void NAME(tile_gram)(const double *scaled, const double *tile, ptrdiff_t count, ptrdiff_t size,
                                   ptrdiff_t stride, double *out) {
    for (ptrdiff_t a = 0; a < size; a += 4, out += 4 * stride)
        for (ptrdiff_t j = 0, vectors; j < a + 4; j += vectors * LANES) {
            vectors = (a + 4 - j + LANES - 1) / LANES;
            vectors = vectors == 4 ? 2 : vectors < 3 ? vectors : 3; /* a block of one vector waits on its sums */
            if (vectors == 1) NAME(outer_block)(4, 1, scaled + a, stride, tile + j, count, stride, out + j);
            else if (vectors == 2) NAME(outer_block)(4, 2, scaled + a, stride, tile + j, count, stride, out + j);
            else NAME(outer_block)(4, 3, scaled + a, stride, tile + j, count, stride, out + j);
        }
}

/* For each sparse entry: out[its column, :] += factors[its row] * its value * tile[its row, :]. */
static TARGET void NAME(tile_cross)(const double *tile, ptrdiff_t stride, const double *factors,
                                    const scopt_entry *entries, ptrdiff_t count, double *out) {
    for (ptrdiff_t k = 0; k < count; k++) {
        double factor = factors[entries[k].row] * entries[k].value, *target = out + entries[k].column * stride;
        const double *source = tile + entries[k].row * stride;
        if (factor != 0)
            for (ptrdiff_t j = 0; j < stride; j += LANES) AT(target + j) += factor * AT(source + j);
    }
}

/* out = weights * values, but 0 wherever the weight is. Return its sum. */
static TARGET double NAME(tile_weigh)(const double *weights, const double *values, ptrdiff_t count, double *out) {
    vec sums[2] = {0};
    double total = 0;
    ptrdiff_t i;
    for (i = 0; i < count; i++) {
        double product = weights[i] * values[i];
        out[i] = weights[i] != 0 ? product : 0;
    }
    for (i = 0; i + 2 * LANES <= count; i += 2 * LANES) sums[0] += AT(out + i), sums[1] += AT(out + i + LANES);
    for (; i < count; i++) total += out[i];
    return total + NAME(lane_sum)(sums[0] + sums[1]);
}

#undef AT
