/* The losses of _clipped.pyx, phi(z) = max over a in [lower, upper] of a (y - z) - gamma a^2 / 2, on runs of rows.
 * The maximiser is alpha = clip((y - z) / gamma). simd.h compiles this file once for each instruction set. */

#ifndef SCOPT_CLIPPED
#define SCOPT_CLIPPED
typedef struct {
    double lower, upper, gamma, inverse_gamma;
    int margin;
} scopt_clipped;

/* Project a onto the conjugate's domain. For a margin loss, the bounds apply to a y. */
INLINE double scopt_nearest_alpha(scopt_clipped loss, double y, double a) {
    double side = loss.margin ? y : 1.0;
    return side * scopt_clip(side * a, loss.lower, loss.upper);
}
#endif

static TARGET void NAME(clipped_values)(scopt_clipped loss, ptrdiff_t count, const double *y, const double *z,
                                        double *__restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) {
        double residual = y[i] - z[i], a = scopt_nearest_alpha(loss, y[i], residual * loss.inverse_gamma);
        out[i] = a * (residual - 0.5 * loss.gamma * a);
    }
}

static TARGET void NAME(clipped_conjugates)(scopt_clipped loss, ptrdiff_t count, const double *y, const double *alpha,
                                            double *__restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) {
        double a = alpha[i], term = a * (0.5 * loss.gamma * a - y[i]);
        out[i] = scopt_nearest_alpha(loss, y[i], a) == a ? term : INFINITY;
    }
}

static TARGET void NAME(clipped_expand)(scopt_clipped loss, ptrdiff_t count, const double *y, const double *z,
                                        double *__restrict values, double *__restrict alpha,
                                        double *__restrict curvature) {
    for (ptrdiff_t i = 0; i < count; i++) {
        double residual = y[i] - z[i], unclipped = residual * loss.inverse_gamma;
        double a = alpha[i] = scopt_nearest_alpha(loss, y[i], unclipped);
        curvature[i] = a == unclipped ? loss.inverse_gamma : 0;
        values[i] = a * (residual - 0.5 * loss.gamma * a);
    }
}

static TARGET void NAME(clipped_project)(scopt_clipped loss, ptrdiff_t count, const double *y, double *alpha) {
    for (ptrdiff_t i = 0; i < count; i++) alpha[i] = scopt_nearest_alpha(loss, y[i], alpha[i]);
}

static TARGET void NAME(clipped_respond)(scopt_clipped loss, ptrdiff_t count, const double *y, const double *z,
                                         const double *centre, double keep, double scale, double *__restrict alpha) {
    for (ptrdiff_t i = 0; i < count; i++)
        alpha[i] = scopt_nearest_alpha(loss, y[i], keep * centre[i] + (y[i] - z[i]) * scale);
}
