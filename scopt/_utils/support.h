/* The few things that Cython cannot spell: branch-free clipping, prefetching and run-time choice of instructions. */
#ifndef SCOPT_SUPPORT_H
#define SCOPT_SUPPORT_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

/* A value of a sparse column, in matrix/by_rows/tiles.pyx. */
typedef struct {
    double value;
    int32_t row, column;
} scopt_entry;

/* A column of a working set, in matrix/by_columns/column_set.pyx. A dense one has no `rows`, and a sparse one no `shift`. */
typedef struct {
    const void *values;
    const int32_t *rows;
    ptrdiff_t size;
    double shift;
} scopt_column;

/* The loader picks the AVX2 clone where the processor has it. FMA is left out, so both clones round alike. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && (!defined(__clang__) || __clang_major__ >= 14)
#define SCOPT_VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define SCOPT_VECTORISED
#endif

/* Without the empty asm, GCC deletes a function that does nothing but prefetch. */
#if defined(__GNUC__)
#define scopt_prefetch(address) do { __builtin_prefetch(address); __asm__ __volatile__(""); } while (0)
#else
#define scopt_prefetch(address) ((void)(address))
#endif

static inline double scopt_clip(double x, double lower, double upper) {
    x = x > lower ? x : lower;
    return x < upper ? x : upper;
}

/* The sign correction. The table keeps scalar code free of branches. */
static inline double scopt_correct_sign(double v, signed char sign) {
    static const double limits[3][2] = {{-INFINITY, 0}, {-INFINITY, INFINITY}, {0, INFINITY}};
    return scopt_clip(v, limits[sign + 1][0], limits[sign + 1][1]);
}

/* The sign correction, generalised: soft-threshold, then clip to the bounds. */
static inline double scopt_correct(double v, double threshold, double lower, double upper) {
    return scopt_clip(v - scopt_clip(v, -threshold, threshold), lower, upper);
}

#endif
