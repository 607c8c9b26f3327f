/* The coefficients and the row of a dual step. */
#ifndef SCOPT_STEP_TYPES_H
#define SCOPT_STEP_TYPES_H

#include "_utils/support.h"

enum { FREE, SIGNS, GENERAL }; /* what Pi does: nothing, correct the signs, or soft-threshold and clip to the bounds */

typedef struct {
    int correction;
    ptrdiff_t n_outputs, per_feature; /* feature j has step_sizes[j * per_feature] */
    double *v;
    const double *step_sizes;
    const signed char *signs; /* like v, it can be read three entries past the last coefficient */
    const double *lower, *upper, *l1_factors /* or null */;
    double l1;
} scopt_coefficients;

typedef struct {
    int dense, single, wide;  /* `single` says that the values are float32, and `wide` that the columns are int64 */
    const double *shift;      /* to subtract from a dense row, or null */
    const char *values, *columns, *next_values, *next_columns; /* the next row is only prefetched */
    ptrdiff_t size;
} scopt_step_row;

/* Returns one coefficient, Pi(v[entry]). */
static inline double scopt_corrected(const scopt_coefficients *state, int correction, ptrdiff_t feature,
                                     ptrdiff_t entry) {
    double v = state->v[entry];
    if (correction != GENERAL) return correction == FREE ? v : scopt_correct_sign(v, state->signs[entry]);
    double l1 = state->l1_factors ? state->l1 * state->l1_factors[entry] : state->l1;
    return scopt_correct(v, l1 * state->step_sizes[feature * state->per_feature], state->lower[entry],
                         state->upper[entry]);
}

#endif
