/* Products with some columns of a table of `scopt_column`, named by their slots. Compiled once per instruction set by
 * simd.h. A dense column holds floats if `single`, or else doubles, and has its shift subtracted before any product. */
#include "matrix/lanes.h"

#ifndef SCOPT_COLUMN_CONSTANTS
#define SCOPT_COLUMN_CONSTANTS
#define SLOT_OR_LAST(k) slots[(k) < count ? (k) : count - 1]
#define PIECE_BYTES 4096                   /* of a column, at a time: four pieces stay in the first-level cache */
#define PIECE_STRIDE (PIECE_BYTES + 64)    /* a power of two would map all the pieces to the same cache sets */
#define SPARSE_RUN 256                     /* products that are summed before they are added to a double */
#endif

/* Four columns at a time share each load of the vector, and keep four streams from memory in flight. */
INLINE TARGET void NAME(dot_fours)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count, int single,
                                   const double *v, double *out) {
    for (ptrdiff_t k = 0; k < count; k += 4) {
        scopt_column column[4];
        vec sums[4] = {0};
        ptrdiff_t i = 0;
        for (int c = 0; c < 4; c++) column[c] = table[SLOT_OR_LAST(k + c)];
        for (; i + LANES <= column[0].size; i += LANES)
            for (int c = 0; c < 4; c++) sums[c] += (NAME(load)(column[c].values, i, single) - column[c].shift) * AT(v + i);
        for (int c = 0; c < 4; c++) {
            double total = NAME(lane_sum)(sums[c]);
            for (ptrdiff_t j = i; j < column[c].size; j++) total += (ENTRY(column[c].values, j, single) - column[c].shift) * v[j];
            out[SLOT_OR_LAST(k + c)] = total;
        }
    }
}

/* out[slot] = column . v */
static TARGET void NAME(dense_column_dots)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count,
                                           int single, const double *v, double *out) {
    if (single)
        NAME(dot_fours)(table, slots, count, 1, v, out);
    else
        NAME(dot_fours)(table, slots, count, 0, v, out);
}

INLINE TARGET void NAME(add_fours)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count, int single,
                                   const double *factors, double *out) {
    for (ptrdiff_t k = 0; k < count; k += 4) {
        scopt_column column[4];
        double factor[4];
        ptrdiff_t i = 0;
        for (int c = 0; c < 4; c++) column[c] = table[SLOT_OR_LAST(k + c)];
        for (int c = 0; c < 4; c++) factor[c] = k + c < count ? factors[slots[k + c]] : 0;
        for (; i + LANES <= column[0].size; i += LANES) {
            vec sum = AT(out + i);
            for (int c = 0; c < 4; c++) sum += (NAME(load)(column[c].values, i, single) - column[c].shift) * factor[c];
            AT(out + i) = sum;
        }
        for (; i < column[0].size; i++)
            for (int c = 0; c < 4; c++) out[i] += (ENTRY(column[c].values, i, single) - column[c].shift) * factor[c];
    }
}

/* out += the sum of factors[slot] * column */
static TARGET void NAME(dense_column_adds)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count,
                                           int single, const double *factors, double *out) {
    if (single)
        NAME(add_fours)(table, slots, count, 1, factors, out);
    else
        NAME(add_fours)(table, slots, count, 0, factors, out);
}

/* The rest is written once for each precision in which the products of columns with each other can be formed. */
#if defined(__GNUC__)
typedef float NAME(floats) __attribute__((vector_size(sizeof(vec)), aligned(4), may_alias));
#else
typedef float NAME(floats);
#endif

#define REAL float
#define REALS NAME(floats)
#define TYPED(f) NAME(f##_float)
#include "matrix/by_columns/set_products.h"

#define REAL double
#define REALS vec
#define TYPED(f) NAME(f##_double)
#include "matrix/by_columns/set_products.h"

/* out[a * stride + b] += the weighted product of the columns slots[a] and others[b], in floats if it may be `rough`. */
static TARGET void NAME(column_products)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count,
                                         const ptrdiff_t *others, ptrdiff_t n_others, int single, int rough,
                                         const double *weights, double *out, ptrdiff_t stride, void *scratch) {
    if (table->rows && rough)
        NAME(sparse_products_float)(table, slots, count, others, n_others, weights, out, stride, scratch);
    else if (table->rows)
        NAME(sparse_products_double)(table, slots, count, others, n_others, weights, out, stride, scratch);
    else if (rough)
        NAME(dense_products_float)(table, slots, count, others, n_others, single, weights, out, stride, scratch);
    else
        NAME(dense_products_double)(table, slots, count, others, n_others, single, weights, out, stride, scratch);
}
