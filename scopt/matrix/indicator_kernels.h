/* Compiled once per instruction set by _simd.h, since the baseline has no instruction that counts bits. */

#ifndef SCOPT_WORDS
#define SCOPT_WORDS 16 /* for each column, of 64 rows each */

INLINE int scopt_count_bits(uint64_t bits) {
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return (int)(((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56);
}
#endif

/* Add to the lower triangle of `counts` how many rows each pair of columns shares. */
static TARGET void NAME(count_pairs)(const uint64_t *__restrict bits, ptrdiff_t size, int64_t *__restrict counts) {
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t b = 0; b <= a; b++) {
            int64_t total = 0;
            for (int word = 0; word < SCOPT_WORDS; word++) {
                uint64_t both = bits[a * SCOPT_WORDS + word] & bits[b * SCOPT_WORDS + word];
#if LANES >= 4
                total += __builtin_popcountll(both);
#else
                total += scopt_count_bits(both);
#endif
            }
            counts[a * size + b] += total;
        }
}
