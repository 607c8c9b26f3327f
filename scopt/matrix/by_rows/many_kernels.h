/* out[j, :] += x[i, j] * factors[i, :], where the rows of `factors` and `out` are `width` numbers long: 8 or 16. A vector
 * register runs along those rows, so X may be stored in any order. Compiled once per instruction set by simd.h. */
#include "matrix/lanes.h"

#if LANES == 8
#define AT_ONCE 6 /* columns of a dense X whose sums fit in the registers */
#elif LANES == 4 || defined(__aarch64__)
#define AT_ONCE 3
#else
#define AT_ONCE 1
#endif

INLINE TARGET void NAME(dense_strip)(const char *x, int single, ptrdiff_t n_rows, ptrdiff_t row_bytes, int n_columns,
                                     ptrdiff_t column_bytes, ptrdiff_t ahead, const double *shift,
                                     const double *factors, int width, double *out) {
    vec sums[AT_ONCE][16 / LANES] = {0};
    for (ptrdiff_t i = 0; i < n_rows; i++, x += row_bytes, factors += width) {
        double entries[AT_ONCE];
        scopt_prefetch(x + ahead);
        for (int c = 0; c < n_columns; c++) entries[c] = ENTRY(x + c * column_bytes, 0, single) - (shift ? shift[c] : 0);
        for (int v = 0; v < width / LANES; v++)
            for (int c = 0; c < n_columns; c++) sums[c][v] += entries[c] * AT(factors + v * LANES);
    }
    for (int c = 0; c < n_columns; c++)
        for (int v = 0; v < width / LANES; v++) AT(out + c * width + v * LANES) += sums[c][v];
}

INLINE TARGET void NAME(dense_band)(const char *x, int single, ptrdiff_t n_rows, ptrdiff_t row_bytes,
                                    ptrdiff_t n_columns, ptrdiff_t column_bytes, const double *shift,
                                    const double *factors, int width, double *out) {
    const ptrdiff_t ahead = row_bytes > column_bytes ? 192 : AT_ONCE * column_bytes; /* bytes to the next strips */
    for (ptrdiff_t j = 0; j < n_columns;) {
        const char *strip = x + j * column_bytes;
        int count = j + AT_ONCE <= n_columns ? AT_ONCE : 1, is_shifted = 0;
        for (int c = 0; c < count; c++) is_shifted |= shift[j + c] != 0;
#define STRIP(COUNT, SHIFT) \
    NAME(dense_strip)(strip, single, n_rows, row_bytes, COUNT, column_bytes, ahead, SHIFT, factors, width, out + j * width)
        if (count == 1)
            STRIP(1, shift + j);
        else if (is_shifted)
            STRIP(AT_ONCE, shift + j);
        else
            STRIP(AT_ONCE, NULL);
#undef STRIP
        j += count;
    }
}

/* For a band of rows of a dense X, which holds floats if `single`. The shift is subtracted before any product. */
static TARGET void NAME(many_dense)(const char *x, int single, ptrdiff_t n_rows, ptrdiff_t row_bytes,
                                    ptrdiff_t n_columns, ptrdiff_t column_bytes, const double *shift,
                                    const double *factors, int width, double *out) {
#define BAND(SINGLE, WIDTH) NAME(dense_band)(x, SINGLE, n_rows, row_bytes, n_columns, column_bytes, shift, factors, WIDTH, out)
    if (width == 8)
        single ? BAND(1, 8) : BAND(0, 8);
    else
        single ? BAND(1, 16) : BAND(0, 16);
#undef BAND
}

#define INDEX(k) (narrow ? ((const int32_t *)indices)[k] : ((const int64_t *)indices)[k])
#define AHEAD 12 /* entries */

/* `vector_line` is the line of the sparse vector itself, and `table` has a line for each of its indices. */
INLINE TARGET void NAME(sparse_line)(const void *values, int single, const void *indices, int narrow, ptrdiff_t size,
                                     int is_row, double *vector_line, int width, double *table) {
    vec line[16 / LANES];
    for (int v = 0; v < width / LANES; v++) line[v] = AT(vector_line + v * LANES);
    for (ptrdiff_t k = 0; k < size; k++) {
        double value = ENTRY(values, k, single), *other = table + INDEX(k) * width;
        if (k + AHEAD < size)
            for (int lane = 0; lane < width; lane += 8) scopt_prefetch(table + INDEX(k + AHEAD) * width + lane);
        for (int v = 0; v < width / LANES; v++)
            if (is_row)
                AT(other + v * LANES) += value * line[v];
            else
                line[v] += value * AT(other + v * LANES);
    }
    for (int v = 0; v < width / LANES && !is_row; v++) AT(vector_line + v * LANES) = line[v];
}

/* For one sparse row, with `factors` at its line; or for one sparse column, with `out` at its line. */
static TARGET void NAME(many_sparse)(const void *values, int single, const void *indices, int narrow, ptrdiff_t size,
                                     int is_row, double *factors, int width, double *out) {
    if (is_row && width == 8)
        NAME(sparse_line)(values, single, indices, narrow, size, 1, factors, 8, out);
    else if (is_row)
        NAME(sparse_line)(values, single, indices, narrow, size, 1, factors, 16, out);
    else if (width == 8)
        NAME(sparse_line)(values, single, indices, narrow, size, 0, out, 8, factors);
    else
        NAME(sparse_line)(values, single, indices, narrow, size, 0, out, 16, factors);
}

#undef AT_ONCE
#undef INDEX
#undef AHEAD
