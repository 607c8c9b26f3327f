/* Products with a tile: a few dense rows in the cache, each padded with zeros to `stride`, a multiple of 4 and of
 * LANES. Compiled once per instruction set by simd.h. */
#include "matrix/lanes.h"

static int NAME(tile_alignment)(void) { return LANES < 4 ? 4 : LANES; }

/* A loop over a short row costs more than its work, so the shortest strides each get code of their own. */
#define WITH_CONSTANT_STRIDE(CALL)                                                                                     \
    switch (stride / LANES) {                                                                                          \
    case 1: { const ptrdiff_t stride = LANES; CALL; } break;                                                           \
    case 2: { const ptrdiff_t stride = 2 * LANES; CALL; } break;                                                       \
    case 3: { const ptrdiff_t stride = 3 * LANES; CALL; } break;                                                       \
    case 4: { const ptrdiff_t stride = 4 * LANES; CALL; } break;                                                       \
    case 5: { const ptrdiff_t stride = 5 * LANES; CALL; } break;                                                       \
    case 6: { const ptrdiff_t stride = 6 * LANES; CALL; } break;                                                       \
    default: CALL;                                                                                                     \
    }

INLINE TARGET void NAME(pack_rows)(const char *x, int single, ptrdiff_t count, ptrdiff_t size,
                                   const double *__restrict shift, double *__restrict tile, ptrdiff_t stride) {
    for (ptrdiff_t i = 0; i < count; i++, x += size * (single ? 4 : 8), tile += stride) {
        scopt_prefetch(x + 2048);
        for (ptrdiff_t next = 0; next < stride; next += LANES) { /* the last vectors overlap those before them */
            ptrdiff_t j = next + (LANES < 4 ? 4 : LANES) < stride || next + LANES <= size ? next : size - LANES;
            AT(tile + j) = NAME(load)(x, j, single) - AT(shift + j);
        }
    }
}

/* tile = x - shift, where x has rows of `size` floats if `single`, or else doubles. */
static TARGET void NAME(tile_pack)(const char *x, int single, ptrdiff_t count, ptrdiff_t size, const double *shift,
                                   double *tile, ptrdiff_t stride) {
    if (size < LANES)
        for (ptrdiff_t i = 0; i < count; i++)
            for (ptrdiff_t j = 0, k = i * size; j < size; j++, k++)
                tile[i * stride + j] = (single ? ((const float *)x)[k] : ((const double *)x)[k]) - shift[j];
    else if (single)
        NAME(pack_rows)(x, 1, count, size, shift, tile, stride);
    else
        WITH_CONSTANT_STRIDE(NAME(pack_rows)(x, 0, count, size, shift, tile, stride))
}

/* Return a mask with one bit set for each lane in which a and b differ. */
INLINE TARGET uint64_t NAME(differing_lanes)(vec a, vec b) {
#if defined(SCOPT_GENERIC)
    uint64_t bits = 0;
    for (int lane = 0; lane < LANES; lane++) bits |= (uint64_t)(a[lane] != b[lane]) << lane;
    return bits;
#elif LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ);
#elif LANES == 4
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NEQ_UQ));
#elif LANES == 2
    return (a[0] != b[0]) | (a[1] != b[1]) << 1;
#else
    return a != b;
#endif
}

INLINE TARGET ptrdiff_t NAME(scan_row)(const void *x, int single, ptrdiff_t size, const double *shift,
                                       const uint64_t *wanted, int32_t row, scopt_entry *out) {
    ptrdiff_t filled = 0;
    for (ptrdiff_t first = 0; first < size; first += 64) {
        ptrdiff_t j = 0, length = size - first < 64 ? size - first : 64;
        uint64_t bits = 0;
        for (; j + LANES <= length; j += LANES)
            bits |= NAME(differing_lanes)(NAME(load)(x, first + j, single), AT(shift + first + j)) << j;
#define VALUE(j) ((single ? ((const float *)x)[j] : ((const double *)x)[j]) - shift[j])
        for (; j < length; j++) bits |= (uint64_t)(VALUE(first + j) != 0) << j;
        for (bits &= wanted[first / 64]; bits; bits &= bits - 1) {
            j = first + scopt_lowest_bit(bits);
            out[filled].value = VALUE(j), out[filled].row = row, out[filled++].column = (int32_t)j;
        }
#undef VALUE
    }
    return filled;
}

/* Write the non-zero entries of x - shift, for one dense row, in the columns whose bit is set in `wanted`. Return
 * how many there are. */
static TARGET ptrdiff_t NAME(row_entries)(const void *x, int single, ptrdiff_t size, const double *shift,
                                          const uint64_t *wanted, int32_t row, scopt_entry *out) {
    return single ? NAME(scan_row)(x, 1, size, shift, wanted, row, out)
                  : NAME(scan_row)(x, 0, size, shift, wanted, row, out);
}

INLINE TARGET void NAME(score_rows)(const double *__restrict tile, ptrdiff_t count, ptrdiff_t stride,
                                    const double *__restrict w, double b, double *__restrict z) {
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4, tile += 4 * stride) {
        vec sums[4] = {0};
        for (ptrdiff_t j = 0; j < stride; j += LANES)
            for (int row = 0; row < 4; row++) sums[row] += AT(tile + row * stride + j) * AT(w + j);
#if LANES == 4
        vec low = _mm256_hadd_pd(sums[0], sums[1]), high = _mm256_hadd_pd(sums[2], sums[3]);
        AT(z + i) = _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0xC) + b;
#else
        for (int row = 0; row < 4; row++) z[i + row] = NAME(lane_sum)(sums[row]) + b;
#endif
    }
    for (; i < count; i++, tile += stride) {
        vec sum = {0};
        for (ptrdiff_t j = 0; j < stride; j += LANES) sum += AT(tile + j) * AT(w + j);
        z[i] = NAME(lane_sum)(sum) + b;
    }
}

/* z = tile w + b */
static TARGET void NAME(tile_scores)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *w, double b,
                                     double *z) {
    WITH_CONSTANT_STRIDE(NAME(score_rows)(tile, count, stride, w, b, z))
}

/* out[a, :] += factor * sum over rows i of left[i, a] * right[i, :], for four values of a and a width of `vectors`
 * vectors. That width is a constant wherever this is inlined, so the sums stay in registers. */
INLINE TARGET void NAME(outer_block)(int vectors, const double *left, const double *right, ptrdiff_t count,
                                     ptrdiff_t stride, double factor, double *out) {
    vec sums[4][3] = {0};
    for (ptrdiff_t i = 0; i < count; i++, left += stride, right += stride)
        for (int a = 0; a < 4; a++)
            for (int v = 0; v < vectors; v++) sums[a][v] += left[a] * AT(right + v * LANES);
    for (int a = 0; a < 4; a++)
        for (int v = 0; v < vectors; v++) AT(out + a * stride + v * LANES) += factor * sums[a][v];
}

/* out += tile' factors, over a width of `vectors` vectors. Even and odd rows have separate sums, so that each
 * addition need not wait for the one before it. */
INLINE TARGET void NAME(add_rows)(int vectors, const double *tile, ptrdiff_t count, ptrdiff_t stride,
                                  const double *factors, double *out) {
    vec even[4] = {0}, odd[4] = {0};
    ptrdiff_t i = 0;
    for (; i + 2 <= count; i += 2, tile += 2 * stride)
        for (int v = 0; v < vectors; v++) {
            even[v] += factors[i] * AT(tile + v * LANES);
            odd[v] += factors[i + 1] * AT(tile + stride + v * LANES);
        }
    for (int v = 0; v < vectors; v++) {
        if (i < count) even[v] += factors[i] * AT(tile + v * LANES);
        AT(out + v * LANES) += even[v] + odd[v];
    }
}

/* out += tile' factors */
static TARGET void NAME(tile_correlate)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *factors,
                                        double *out) {
    for (ptrdiff_t j = 0; j < stride; j += 4 * LANES) switch ((stride - j) / LANES) {
        case 1: NAME(add_rows)(1, tile + j, count, stride, factors, out + j); break;
        case 2: NAME(add_rows)(2, tile + j, count, stride, factors, out + j); break;
        case 3: NAME(add_rows)(3, tile + j, count, stride, factors, out + j); break;
        default: NAME(add_rows)(4, tile + j, count, stride, factors, out + j);
        }
}

INLINE TARGET void NAME(scale_rows)(const double *__restrict tile, ptrdiff_t count, ptrdiff_t stride,
                                    const double *__restrict factors, double *__restrict scaled) {
    for (ptrdiff_t i = 0; i < count; i++) {
        double factor = factors[i];
        for (ptrdiff_t j = i * stride; j < (i + 1) * stride; j += LANES) AT(scaled + j) = factor * AT(tile + j);
    }
}

/* scaled = factors * tile. With `kept`, the rows whose factor is 0 are left out, and the others are also copied there.
 * Return the number of rows. */
static TARGET ptrdiff_t NAME(tile_scale)(const double *tile, ptrdiff_t count, ptrdiff_t stride, const double *factors,
                                         double *scaled, double *kept) {
    ptrdiff_t filled = 0;
    if (!kept) {
        WITH_CONSTANT_STRIDE(NAME(scale_rows)(tile, count, stride, factors, scaled))
        return count;
    }
    for (ptrdiff_t i = 0; i < count; i++, tile += stride) {
        double factor = factors[i];
        if (factor == 0) continue;
        for (ptrdiff_t j = 0; j < stride; j += LANES) {
            vec x = AT(tile + j);
            AT(scaled + filled * stride + j) = factor * x;
            AT(kept + filled * stride + j) = x;
        }
        filled++;
    }
    return filled;
}

/* The lower triangle of out += factor * scaled' tile, over the first `size` columns. */
static TARGET void NAME(tile_gram)(const double *scaled, const double *tile, ptrdiff_t count, ptrdiff_t size,
                                   ptrdiff_t stride, double factor, double *out) {
    for (ptrdiff_t a = 0; a < size; a += 4, out += 4 * stride)
        for (ptrdiff_t j = 0, vectors; j < a + 4; j += vectors * LANES) {
            vectors = (a + 4 - j + LANES - 1) / LANES;
            /* Take up to three vectors, but split four as two and two: a block of one has too few independent sums
             * to keep the processor busy. */
            vectors = vectors == 4 ? 2 : vectors < 3 ? vectors : 3;
            if (vectors == 1) NAME(outer_block)(1, scaled + a, tile + j, count, stride, factor, out + j);
            else if (vectors == 2) NAME(outer_block)(2, scaled + a, tile + j, count, stride, factor, out + j);
            else NAME(outer_block)(3, scaled + a, tile + j, count, stride, factor, out + j);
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

/* Return the number of values that are not 0, and set `unequal` to whether any two values differ. */
static TARGET ptrdiff_t NAME(count_nonzero)(const double *values, ptrdiff_t count, int *unequal) {
    int64_t nonzero = 0, others = 0;
    for (ptrdiff_t i = 0; i < count; i++) nonzero += values[i] != 0, others += values[i] != values[0];
    *unequal = others != 0;
    return nonzero;
}

/* out = weights * values, but 0 wherever the weight is 0, even if the value is not finite. Return the sum of out. */
static TARGET double NAME(tile_weigh)(const double *weights, const double *values, ptrdiff_t count, double *out) {
    vec sums[4] = {0};
    double total = 0;
    ptrdiff_t i = 0;
#if LANES > 1
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        for (int v = 0; v < 4; v++) {
            vec weight = AT(weights + i + v * LANES);
            __typeof__(weight != 0) counts = weight != 0;
            vec product = (vec)(counts & (__typeof__(counts))(weight * AT(values + i + v * LANES)));
            sums[v] += AT(out + i + v * LANES) = product;
        }
#endif
    for (; i < count; i++) total += out[i] = weights[i] != 0 ? weights[i] * values[i] : 0;
    return total + NAME(lane_sum)((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

#undef AT
#undef WITH_CONSTANT_STRIDE
