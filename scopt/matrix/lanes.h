/* Loads and sums of vectors, for the kernels of the folders here. Included once per instruction set, as they are. */

#define AT(pointer) (*(vec *)(pointer))
#define ENTRY(x, i, single) ((single) ? (double)((const float *)(x))[i] : ((const double *)(x))[i])

INLINE TARGET double NAME(lane_sum)(vec v) {
    double lanes[LANES];
    memcpy(lanes, &v, sizeof v);
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

/* Entries j, j + 1, ... of an array of floats if `single`, or else of doubles. */
INLINE TARGET vec NAME(load)(const void *x, ptrdiff_t j, int single) {
    double wide[LANES];
    if (!single) return AT((const double *)x + j);
    for (int lane = 0; lane < LANES; lane++) wide[lane] = ((const float *)x)[j + lane];
    return AT(wide);
}
