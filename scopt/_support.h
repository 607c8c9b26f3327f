/* The few things that Cython cannot spell: branch-free clipping, prefetching and run-time choice of instructions. */
#ifndef SCOPT_SUPPORT_H
#define SCOPT_SUPPORT_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The loader picks the AVX2 clone where the processor has it. FMA is left out, so both clones round alike. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && (!defined(__clang__) || __clang_major__ >= 14)
#define SCOPT_VECTORISED __attribute__((target_clones("avx2", "default"), unused))
#else
#define SCOPT_VECTORISED
#endif

#if defined(__GNUC__)
#define scopt_prefetch(address) __builtin_prefetch(address)
#else
#define scopt_prefetch(address) ((void)(address))
#endif

static inline double scopt_clip(double x, double lower, double upper) {
    x = x > lower ? x : lower;
    return x < upper ? x : upper;
}

/* The sign correction, generalised: soft-threshold, then clip to the bounds. */
static inline double scopt_correct(double v, double threshold, double lower, double upper) {
    return scopt_clip(v - scopt_clip(v, -threshold, threshold), lower, upper);
}

#endif
