/* Dense row operations. They are C because a Cython function cannot be cloned per instruction set.
 * Sums keep LANES separate partial sums, which lets the compiler vectorise them without -ffast-math. */
#include "_utils/support.h"

#define LANES 16

#define SUM_OVER_ROW(TERM)                                                                                             \
    double part[LANES] = {0}, total = 0;                                                                               \
    ptrdiff_t j = 0, start = 0;                                                                                        \
    for (; start + LANES <= size; start += LANES)                                                                      \
        for (int lane = 0; lane < LANES; lane++) {                                                                     \
            j = start + lane;                                                                                          \
            part[lane] += TERM;                                                                                        \
        }                                                                                                              \
    for (j = start; j < size; j++) total += TERM;                                                                      \
    if (start == 0) return total;                                                                                      \
    for (int lane = 0; lane < 4; lane++) total += (part[lane] + part[lane + 4]) + (part[lane + 8] + part[lane + 12]);  \
    return total;

#define DENSE_ROW_OPERATIONS(REAL)                                                                                     \
    SCOPT_VECTORISED static double dense_dot_##REAL(const REAL *x, const void *columns, ptrdiff_t size,                \
                                                    const double *w) {                                                 \
        SUM_OVER_ROW(x[j] * w[j])                                                                                      \
    }                                                                                                                  \
    SCOPT_VECTORISED static double dense_dot_squares_##REAL(const REAL *x, const void *columns, ptrdiff_t size,        \
                                                            const double *w) {                                         \
        SUM_OVER_ROW(w[j] * x[j] * x[j])                                                                               \
    }                                                                                                                  \
    SCOPT_VECTORISED static double dense_square_##REAL(const REAL *x, ptrdiff_t size) {                                \
        SUM_OVER_ROW((double)x[j] * x[j])                                                                              \
    }                                                                                                                  \
    SCOPT_VECTORISED static void dense_add_##REAL(const REAL *x, const void *columns, ptrdiff_t size, double factor,   \
                                                  double *__restrict out) {                                            \
        for (ptrdiff_t j = 0; j < size; j++) out[j] += factor * x[j];                                                  \
    }                                                                                                                  \
    SCOPT_VECTORISED static void dense_add_squares_##REAL(const REAL *x, const void *columns, ptrdiff_t size,          \
                                                          double factor, double *__restrict out) {                     \
        for (ptrdiff_t j = 0; j < size; j++) out[j] += factor * x[j] * x[j];                                           \
    }                                                                                                                  \
    SCOPT_VECTORISED static ptrdiff_t dense_subtract_##REAL(const REAL *x, const void *columns, ptrdiff_t size,        \
                                                            const double *shift, double *__restrict out) {             \
        for (ptrdiff_t j = 0; j < size; j++) out[j] = x[j] - shift[j];                                                 \
        return size;                                                                                                   \
    }

DENSE_ROW_OPERATIONS(float)
DENSE_ROW_OPERATIONS(double)
