/* Compiles the file named by SCOPT_KERNELS once per instruction set, and picks one copy at run time.
 *
 * That file sees LANES (doubles per vector), the type `vec`, the attribute TARGET, and NAME(f) for its functions' names.
 * SCOPT_CHOOSE(f) is the copy of f for this processor. The variable SCOPT_SIMD=portable or avx2 lowers the choice.
 * SCOPT_SIMD=generic8 picks the eight lanes of AVX-512 as the compiler's generic vectors, so that any x86-64 can test them. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "_utils/support.h"

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
typedef double vec_portable __attribute__((vector_size(16), aligned(8), may_alias));
#define NOINLINE __attribute__((noinline))
#define LANES 2
#define scopt_lowest_bit __builtin_ctzll
#else
#define INLINE static __forceinline
#define NOINLINE __declspec(noinline)
typedef double vec_portable;
#define LANES 1
static int scopt_lowest_bit(uint64_t bits) {
    int place = 0;
    while (!(bits >> place & 1)) place++;
    return place;
}
#endif
#define vec NAME(vec)

#define NAME(f) f##_portable
#define TARGET
#include SCOPT_KERNELS

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#include <immintrin.h>
typedef double vec_avx2 __attribute__((vector_size(32), aligned(8), may_alias));
typedef double vec_avx512 __attribute__((vector_size(64), aligned(8), may_alias));

#undef NAME
#undef TARGET
#undef LANES
#define NAME(f) f##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#include SCOPT_KERNELS

#undef NAME
#undef TARGET
#undef LANES
#define NAME(f) f##_avx512
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define LANES 8
#include SCOPT_KERNELS

#undef NAME
#undef TARGET
#define NAME(f) f##_generic8
#define TARGET
#define SCOPT_GENERIC
#pragma GCC diagnostic ignored "-Wpsabi" /* the functions that pass these vectors are all inlined */
typedef vec_avx512 vec_generic8;
#include SCOPT_KERNELS
#undef SCOPT_GENERIC

static int scopt_simd_level(void) {
    static int level = -1;
    if (level < 0) {
        const char *wish = getenv("SCOPT_SIMD");
        int most = !wish ? 2 : !strcmp(wish, "portable") ? 0 : !strcmp(wish, "avx2") ? 1 : 2;
        int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
        int found = !avx2 ? 0 : __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
        level = wish && !strcmp(wish, "generic8") ? 3 : found < most ? found : most;
    }
    return level;
}
#define SCOPT_CHOOSE(f) \
    (scopt_simd_level() == 2   ? f##_avx512 \
     : scopt_simd_level() == 1 ? f##_avx2 \
     : scopt_simd_level() == 0 ? f##_portable \
                               : f##_generic8)
#else
#define SCOPT_CHOOSE(f) f##_portable
#endif

#undef NAME
#undef TARGET
#undef LANES
#undef vec
