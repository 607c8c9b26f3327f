/* The products of many columns with a few `others`, in the precision REAL. See column_kernels.h, which includes this.
 * BLAS would need the columns side by side, and would then copy them once more. */

#define WIDTH ((ptrdiff_t)(sizeof(REALS) / sizeof(REAL)))
#define PIECE(base, number) ((REAL *)((char *)(base) + (number) * PIECE_STRIDE))
#define LINE ((ptrdiff_t)(64 / sizeof(REAL)))

/* Copy `size` entries of a dense column, times any weights, and pad them with zeros to whole vectors. */
INLINE TARGET void TYPED(copy_piece)(scopt_column column, int single, ptrdiff_t first, ptrdiff_t size,
                                     const double *weights, REAL *__restrict out) {
    for (ptrdiff_t i = 0; i < size; i++)
        out[i] = (REAL)((ENTRY(column.values, first + i, single) - column.shift) * (weights ? weights[first + i] : 1));
    for (ptrdiff_t i = size; i % WIDTH; i++) out[i] = 0;
}

/* The products of four pieces with three. The memory from `next` on is fetched meanwhile, `step` bytes at a time. */
static NOINLINE TARGET void TYPED(four_by_three)(const REAL *left, const REAL *right, ptrdiff_t size, const char *next,
                                                 ptrdiff_t step, REAL out[4][3]) {
    REALS sums[4][3] = {0};
    for (ptrdiff_t i = 0; i < size; i += WIDTH, next += step) {
        REALS b0 = *(REALS *)(right + i), b1 = *(REALS *)(PIECE(right, 1) + i), b2 = *(REALS *)(PIECE(right, 2) + i);
        scopt_prefetch(next);
        for (int a = 0; a < 4; a++) {
            REALS x = *(REALS *)(PIECE(left, a) + i);
            sums[a][0] += x * b0, sums[a][1] += x * b1, sums[a][2] += x * b2;
        }
    }
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 3; b++) {
            REAL lanes[sizeof(REALS) / sizeof(REAL)];
            REALS sum = sums[a][b];
            memcpy(lanes, &sum, sizeof sum);
            for (int half = WIDTH / 2; half; half /= 2)
                for (int lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
            out[a][b] = lanes[0];
        }
}

/* `scratch` has room for n_others + 6 pieces. */
static TARGET void TYPED(dense_products)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count,
                                         const ptrdiff_t *others, ptrdiff_t n_others, int single,
                                         const double *weights, double *out, ptrdiff_t stride, void *scratch) {
    const ptrdiff_t longest = PIECE_BYTES / sizeof(REAL), entry_bytes = single ? 4 : 8;
    REAL block[4][3];
    for (ptrdiff_t first = 0; first < table->size; first += longest) {
        ptrdiff_t size = table->size - first < longest ? table->size - first : longest;
        for (ptrdiff_t b = 0; b < (n_others + 2) / 3 * 3; b++) {
            scopt_column column = table[others[b < n_others ? b : 0]];
            if (single)
                TYPED(copy_piece)(column, 1, first, size, weights, PIECE(scratch, 4 + b));
            else
                TYPED(copy_piece)(column, 0, first, size, weights, PIECE(scratch, 4 + b));
        }
        for (ptrdiff_t k = 0; k < count; k += 4) {
            for (int a = 0; a < 4; a++)
                if (single)
                    TYPED(copy_piece)(table[SLOT_OR_LAST(k + a)], 1, first, size, NULL, PIECE(scratch, a));
                else
                    TYPED(copy_piece)(table[SLOT_OR_LAST(k + a)], 0, first, size, NULL, PIECE(scratch, a));
            for (ptrdiff_t b = 0; b < n_others; b += 3) {
                const char *next = (const char *)table[SLOT_OR_LAST(k + 4 + b / 3 % 4)].values + first * entry_bytes;
                TYPED(four_by_three)(scratch, PIECE(scratch, 4 + b), size, next, b < 12 ? WIDTH * entry_bytes : 0, block);
                for (int a = 0; a < 4 && k + a < count; a++)
                    for (int c = 0; c < 3 && b + c < n_others; c++) out[(k + a) * stride + b + c] += block[a][c];
            }
        }
    }
}

/* Several of the others are spread out in `panel`, with a cache line for each row. It holds zeros before and after. */
static TARGET void TYPED(sparse_products)(const scopt_column *table, const ptrdiff_t *slots, ptrdiff_t count,
                                          const ptrdiff_t *others, ptrdiff_t n_others, const double *weights,
                                          double *out, ptrdiff_t stride, REAL *panel) {
    for (; n_others > 0; n_others -= LINE, others += LINE, out += LINE) {
        ptrdiff_t width = n_others < LINE ? n_others : LINE;
        for (ptrdiff_t b = 0; b < width; b++) {
            scopt_column column = table[others[b]];
            for (ptrdiff_t e = 0; e < column.size; e++)
                panel[column.rows[e] * LINE + b] = (REAL)(((const double *)column.values)[e] * weights[column.rows[e]]);
        }
        for (ptrdiff_t k = 0; k < count; k++) {
            scopt_column column = table[slots[k]];
            for (ptrdiff_t first = 0; first < column.size; first += SPARSE_RUN) {
                ptrdiff_t last = first + SPARSE_RUN < column.size ? first + SPARSE_RUN : column.size;
                REALS sums[64 / sizeof(REALS)] = {0};
                REAL lanes[64 / sizeof(REAL)];
                for (ptrdiff_t e = first; e < last; e++) {
                    scopt_prefetch(panel + column.rows[e + 16 < column.size ? e + 16 : e] * LINE);
                    for (int v = 0; v < LINE / WIDTH; v++)
                        sums[v] += (REAL)((const double *)column.values)[e] * ((REALS *)(panel + column.rows[e] * LINE))[v];
                }
                memcpy(lanes, sums, sizeof sums);
                for (ptrdiff_t b = 0; b < width; b++) out[k * stride + b] += lanes[b];
            }
        }
        for (ptrdiff_t b = 0; b < width; b++)
            for (ptrdiff_t e = 0; e < table[others[b]].size; e++) panel[table[others[b]].rows[e] * LINE + b] = 0;
    }
}

#undef WIDTH
#undef PIECE
#undef LINE
#undef REAL
#undef REALS
#undef TYPED
