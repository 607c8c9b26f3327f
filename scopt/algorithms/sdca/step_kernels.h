/* The two operations of a dual step on its row x:
 *
 *     step_scores    z = x Pi(v)
 *     step_move      v += step sizes * x * factors
 *
 * Pi is applied as v is read, so a step touches one array of the model's size instead of two. simd.h compiles this file
 * once for each instruction set. */

#ifndef DENSE_LEAD
#define VALUE(k) (single ? (double)((const float *)row->values)[k] : ((const double *)row->values)[k])
#define COLUMN(k)                                                                                                      \
    (wide ? (ptrdiff_t)((const int64_t *)row->columns)[k] : (ptrdiff_t)((const int32_t *)row->columns)[k])
#define DENSE_LEAD 2048 /* bytes between a prefetch and its use */

/* These macros turn a run-time flag into a compile-time constant, so that each case gets a loop without branches. */
#define WITH_CONSTANT(NAME_, TEST, CALL)                                                                               \
    if (TEST) { const int NAME_ = 1; CALL; } else { const int NAME_ = 0; CALL; }
#define WITH_TYPES(CALL) WITH_CONSTANT(single, row->single, WITH_CONSTANT(wide, row->wide, CALL))
#define WITH_CORRECTION(CALL)                                                                                          \
    if (state->correction == FREE) { const int correction = FREE; CALL; }                                              \
    else if (state->correction == SIGNS) { const int correction = SIGNS; CALL; }                                       \
    else { const int correction = GENERAL; CALL; }
#endif

#if LANES >= 4 && !defined(SCOPT_GENERIC)
INLINE TARGET __m256d NAME(four_values)(const scopt_step_row *row, int single, ptrdiff_t k) {
    return single ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)row->values + k))
                  : _mm256_loadu_pd((const double *)row->values + k);
}

/* Sets to 0 the entries of v that have the wrong sign. */
INLINE TARGET __m256d NAME(correct_signs)(__m256d v, __m128i signs) {
    return _mm256_andnot_pd(_mm256_cmp_pd(v * _mm256_cvtepi32_pd(signs), _mm256_setzero_pd(), _CMP_LT_OQ), v);
}

/* Returns Pi(v) for four consecutive entries. The GENERAL case is valid only for a loss with one output. */
INLINE TARGET __m256d NAME(four_corrected)(const scopt_coefficients *state, int correction, ptrdiff_t entry) {
    __m256d v = _mm256_loadu_pd(state->v + entry);
    int32_t signs;
    if (correction == FREE) return v;
    if (correction == SIGNS) {
        memcpy(&signs, state->signs + entry, 4);
        return NAME(correct_signs)(v, _mm_cvtepi8_epi32(_mm_cvtsi32_si128(signs)));
    }
    __m256d l1 = _mm256_set1_pd(*state->step_sizes);
    if (state->per_feature) l1 = _mm256_loadu_pd(state->step_sizes + entry);
    l1 *= state->l1;
    if (state->l1_factors) l1 *= _mm256_loadu_pd(state->l1_factors + entry);
    v -= _mm256_min_pd(_mm256_max_pd(v, -l1), l1);
    return _mm256_min_pd(_mm256_max_pd(v, _mm256_loadu_pd(state->lower + entry)),
                         _mm256_loadu_pd(state->upper + entry));
}
#endif

INLINE TARGET double NAME(sparse_score)(const scopt_step_row *row, int single, int wide,
                                        const scopt_coefficients *state, int correction) {
    double total = 0;
    ptrdiff_t k = 0;
#if LANES >= 4 && !defined(SCOPT_GENERIC)
    const double *v = state->v;
    const signed char *signs = state->signs;
    __m256d sums = {0};
    for (; correction != GENERAL && k + 4 <= row->size; k += 4) {
        scopt_prefetch(row->next_values + k * (single ? 4 : 8));
        scopt_prefetch(row->next_columns + k * (wide ? 8 : 4));
        ptrdiff_t a = COLUMN(k), b = COLUMN(k + 1), c = COLUMN(k + 2), d = COLUMN(k + 3);
        __m256d w = _mm256_set_pd(v[d], v[c], v[b], v[a]);
        if (correction == SIGNS) w = NAME(correct_signs)(w, _mm_set_epi32(signs[d], signs[c], signs[b], signs[a]));
        sums += w * NAME(four_values)(row, single, k);
    }
    total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
#endif
    for (; k < row->size; k++) total += VALUE(k) * scopt_corrected(state, correction, COLUMN(k), COLUMN(k));
    return total;
}

/* The prefetches run on into the next row, so that memory is never idle at a row's start. */
INLINE TARGET double NAME(dense_score)(const scopt_step_row *row, int single, int shifted,
                                       const scopt_coefficients *state, int correction) {
    double parts[4] = {0};
    ptrdiff_t j = 0;
#if LANES >= 4 && !defined(SCOPT_GENERIC)
    const ptrdiff_t bytes = single ? 4 : 8, length = row->size * bytes;
    const ptrdiff_t lead = length < DENSE_LEAD ? length : DENSE_LEAD;
    __m256d sums[4] = {0};
    for (; j + 16 <= row->size; j += 16) {
        ptrdiff_t ahead = j * bytes + lead;
        const char *line = ahead < length ? row->values + ahead : row->next_values + (ahead - length);
        scopt_prefetch(line);
        scopt_prefetch(line + 64);
        for (int part = 0; part < 4; part++) {
            __m256d x = NAME(four_values)(row, single, j + 4 * part);
            if (shifted) x -= _mm256_loadu_pd(row->shift + j + 4 * part);
            sums[part] += x * NAME(four_corrected)(state, correction, j + 4 * part);
        }
    }
    _mm256_storeu_pd(parts, (sums[0] + sums[1]) + (sums[2] + sums[3]));
#endif
#define TERM(j) ((shifted ? VALUE(j) - row->shift[j] : VALUE(j)) * scopt_corrected(state, correction, j, j))
    for (; j + 4 <= row->size; j += 4)
        for (int part = 0; part < 4; part++) parts[part] += TERM(j + part);
    for (; j < row->size; j++) parts[0] += TERM(j);
#undef TERM
    return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

#if LANES >= 4 && !defined(SCOPT_GENERIC)
/* Computes 4 * `vectors` scores, from the output `first` on. `vectors` is a constant wherever this is inlined, so the
 * sums stay in registers. */
INLINE TARGET void NAME(score_outputs)(int vectors, const scopt_step_row *row, int single, int wide,
                                       const scopt_coefficients *state, int correction, ptrdiff_t first, double *z) {
    __m256d sums[6] = {0};
    for (ptrdiff_t k = 0; k < row->size; k++) {
        if (vectors > 1 && k + 8 < row->size) {
            ptrdiff_t ahead = COLUMN(k + 8) * state->n_outputs + first;
            for (int line = 0; line <= (vectors + 1) / 2; line++) scopt_prefetch(state->v + ahead + 8 * line);
            if (correction == SIGNS) scopt_prefetch(state->signs + ahead);
        }
        ptrdiff_t entry = COLUMN(k) * state->n_outputs + first;
        for (int v = 0; v < vectors; v++) sums[v] += VALUE(k) * NAME(four_corrected)(state, correction, entry + 4 * v);
    }
    for (int v = 0; v < vectors; v++) _mm256_storeu_pd(z + first + 4 * v, sums[v]);
}
#endif

INLINE TARGET void NAME(vector_scores)(const scopt_step_row *row, int single, int wide,
                                       const scopt_coefficients *state, int correction, double *__restrict z) {
    const ptrdiff_t n_outputs = state->n_outputs;
#if LANES >= 4 && !defined(SCOPT_GENERIC)
#define SCORE(VECTORS)                                                                                                 \
    NAME(score_outputs)(VECTORS, row, single, wide, state, correction, first, z), first += 4 * VECTORS
    if (correction != GENERAL) {
        for (ptrdiff_t first = 0; first < n_outputs;) {
            ptrdiff_t left = (n_outputs - first + 3) / 4;
            if (left >= 5) SCORE(5);
            else if (left >= 3) SCORE(3);
            else if (left == 2) SCORE(2);
            else SCORE(1);
        }
        return;
    }
#undef SCORE
#endif
    memset(z, 0, n_outputs * sizeof(double));
    for (ptrdiff_t k = 0; k < row->size; k++)
        for (ptrdiff_t c = 0, j = COLUMN(k); c < n_outputs; c++)
            z[c] += VALUE(k) * scopt_corrected(state, correction, j, j * n_outputs + c);
}

/* The dense and the multiclass cases are not inlined, so that a short sparse row does not pay to save registers. */
static NOINLINE TARGET void NAME(other_scores)(const scopt_step_row *row, const scopt_coefficients *state, double *z) {
    if (state->n_outputs > 1) {
        WITH_TYPES(WITH_CORRECTION(NAME(vector_scores)(row, single, wide, state, correction, z)))
    } else {
        WITH_CONSTANT(single, row->single, WITH_CONSTANT(shifted, row->shift,
            WITH_CORRECTION(*z = NAME(dense_score)(row, single, shifted, state, correction))))
    }
}

/* z must have room for three more numbers than there are outputs. With several outputs, a row has no shift. */
static TARGET void NAME(step_scores)(const scopt_step_row *row, const scopt_coefficients *state, double *z) {
    if (state->n_outputs > 1 || row->dense) {
        NAME(other_scores)(row, state, z);
    } else {
        WITH_TYPES(WITH_CORRECTION(*z = NAME(sparse_score)(row, single, wide, state, correction)))
    }
}

INLINE TARGET void NAME(sparse_move)(const scopt_step_row *row, int single, int wide, const double *__restrict steps,
                                     double factor, double *__restrict v) {
    for (ptrdiff_t k = 0, size = row->size; k < size; k++)
        v[COLUMN(k)] += steps ? factor * VALUE(k) * steps[COLUMN(k)] : factor * VALUE(k);
}

INLINE TARGET void NAME(dense_move)(const scopt_step_row *row, int single, const double *__restrict shift,
                                    const double *__restrict steps, double factor, double *__restrict v) {
    for (ptrdiff_t j = 0, size = row->size; j < size; j++)
        v[j] += (steps ? factor * steps[j] : factor) * (shift ? VALUE(j) - shift[j] : VALUE(j));
}

INLINE TARGET void NAME(vector_move)(const scopt_step_row *row, int single, int wide, const scopt_coefficients *state,
                                     const double *__restrict factors, double *__restrict v) {
    const ptrdiff_t n_outputs = state->n_outputs, size = row->size;
    ptrdiff_t count = 0;
    for (ptrdiff_t c = 0; c < n_outputs; c++) count += factors[c] != 0;
    if (n_outputs < 4 || 4 * count <= n_outputs) {
        for (ptrdiff_t c = 0; c < n_outputs; c++)
            for (ptrdiff_t k = 0; factors[c] != 0 && k < size; k++)
                v[COLUMN(k) * n_outputs + c] +=
                    factors[c] * VALUE(k) * state->step_sizes[COLUMN(k) * state->per_feature];
        return;
    }
    for (ptrdiff_t k = 0; k < size; k++) {
        double scaled = VALUE(k) * state->step_sizes[COLUMN(k) * state->per_feature], *entries = v + COLUMN(k) * n_outputs;
        for (ptrdiff_t c = 0; c < n_outputs; c++) entries[c] += scaled * factors[c];
    }
}

/* `factors` has one entry for each output: the row's weight times the change of its alpha. */
static TARGET void NAME(step_move)(const scopt_step_row *row, const scopt_coefficients *state, const double *factors) {
    const double *steps = state->step_sizes, factor = state->per_feature ? *factors : *factors * *steps;
    if (state->n_outputs > 1) {
        WITH_TYPES(NAME(vector_move)(row, single, wide, state, factors, state->v))
    } else if (row->dense) {
        WITH_CONSTANT(single, row->single, WITH_CONSTANT(shifted, row->shift, WITH_CONSTANT(per_feature_steps, state->per_feature,
            NAME(dense_move)(row, single, shifted ? row->shift : NULL, per_feature_steps ? steps : NULL, factor, state->v))))
    } else {
        WITH_TYPES(WITH_CONSTANT(per_feature_steps, state->per_feature,
            NAME(sparse_move)(row, single, wide, per_feature_steps ? steps : NULL, factor, state->v)))
    }
}
