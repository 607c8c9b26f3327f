/* The logistic loss, log(1 + exp(-y z)), on runs of rows. exp and log are written without branches or tables, so
 * that the loops vectorise. Both are accurate to a few units in the last place. simd.h compiles this file once for
 * each instruction set. */

#ifndef SCOPT_LN2
#define SCOPT_LN2 0.6931471805599453
#define SCOPT_ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it leaves the nearest integer in the low bits */
#endif

/* exp(x) for x <= 0, as 2^k exp(r) with |r| <= ln(2) / 2 and Taylor's series to r^13. */
INLINE TARGET double NAME(falling_exp)(double x) {
    /* k = round(x / ln(2)). To find r = x - k ln(2) accurately, ln(2) is split into a high and a low part. */
    double shifted = x * 1.4426950408889634 + SCOPT_ROUNDER, k = shifted - SCOPT_ROUNDER, power;
    double r = (x - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10, s = r * r;
    double even = 1.0 / 2 + s * (1.0 / 24 + s * (1.0 / 720 + s * (1.0 / 40320 +
                  s * (1.0 / 3628800 + s * (1.0 / 479001600)))));
    double odd = 1.0 / 6 + s * (1.0 / 120 + s * (1.0 / 5040 + s * (1.0 / 362880 +
                 s * (1.0 / 39916800 + s * (1.0 / 6227020800)))));
    uint64_t bits;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52; /* the bits of 2^k */
    memcpy(&power, &bits, 8);
    double result = (1 + (r + s * (even + r * odd))) * power;
    return x < -708 ? 0 : result; /* below this, 2^k may not be a normal number */
}

/* log((1 + t) / (1 - t)) = 2 (t + t^3 / 3 + t^5 / 5 + ...), for |t| <= 0.172. */
INLINE TARGET double NAME(log_ratio)(double t) {
    double s = t * t, q = s * s;
    double even = 2.0 / 3 + q * (2.0 / 7 + q * (2.0 / 11 + q * (2.0 / 15 + q * (2.0 / 19))));
    double odd = 2.0 / 5 + q * (2.0 / 9 + q * (2.0 / 13 + q * (2.0 / 17 + q * (2.0 / 21))));
    return t * (2 + s * (even + s * odd));
}

/* log(1 + x) for 0 <= x <= 1. Above sqrt(2), 1 + x is halved first, which keeps t within the range of the series. */
INLINE TARGET double NAME(unit_log1p)(double x) {
    double halved = x > 0.41421356237309503 ? 1.0 : 0.0;
    return halved * SCOPT_LN2 + NAME(log_ratio)((x - halved) / (x + 2 + halved));
}

/* x log(x) for x >= 0, with x = 2^k m and m within a factor sqrt(2) of 1. */
INLINE TARGET double NAME(x_log_x)(double x) {
    uint64_t bits, exponent;
    double m, k;
    memcpy(&bits, &x, 8);
    exponent = (bits + 0x00095F619980C433) >> 52; /* the addition carries if the mantissa is above sqrt(2) */
    bits -= (exponent - 1023) << 52;
    memcpy(&m, &bits, 8);
    exponent |= 0x4330000000000000; /* as a double this is 2^52 + 1023 + k, and the constant is subtracted below */
    memcpy(&k, &exponent, 8);
    double result = x * ((k - 4503599627371519.0) * SCOPT_LN2 + NAME(log_ratio)((m - 1) / (m + 1)));
    return x > 1e-300 ? result : 0;
}

static TARGET void NAME(logistic_values)(ptrdiff_t count, const double *y, const double *z, double *__restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) out[i] = NAME(falling_exp)(-fabs(z[i]));
    for (ptrdiff_t i = 0; i < count; i++) {
        double margin = y[i] * z[i];
        out[i] = NAME(unit_log1p)(out[i]) - (margin < 0 ? margin : 0);
    }
}

/* Write phi, alpha = -phi' and phi''. `values` and `curvature` may be null, and are then skipped. */
static TARGET void NAME(logistic_expand)(ptrdiff_t count, const double *y, const double *z, double *__restrict values,
                                         double *__restrict alpha, double *__restrict curvature) {
    for (ptrdiff_t i = 0; i < count; i++) alpha[i] = NAME(falling_exp)(-fabs(z[i]));
    for (ptrdiff_t i = 0; values && i < count; i++) {
        double margin = y[i] * z[i];
        values[i] = NAME(unit_log1p)(alpha[i]) - (margin < 0 ? margin : 0);
    }
    if (curvature)
        for (ptrdiff_t i = 0; i < count; i++) {
            double likelier = 1 / (1 + alpha[i]), rarer = alpha[i] * likelier;
            curvature[i] = likelier * rarer;
            alpha[i] = y[i] * (y[i] * z[i] > 0 ? rarer : likelier);
        }
    else
        for (ptrdiff_t i = 0; i < count; i++) alpha[i] = y[i] * (y[i] * z[i] > 0 ? alpha[i] : 1) / (1 + alpha[i]);
}

static TARGET void NAME(logistic_conjugates)(ptrdiff_t count, const double *y, const double *alpha,
                                             double *__restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) out[i] = NAME(x_log_x)(y[i] * alpha[i]);
    for (ptrdiff_t i = 0; i < count; i++) {
        double p = y[i] * alpha[i], rest = 1 - p;
        /* The last term corrects for the rounding in 1 - p, which would otherwise lose a tiny p. */
        double entropy = out[i] + (NAME(x_log_x)(rest) + ((1 - rest) - p));
        out[i] = ((p >= 0) & (p <= 1)) ? entropy : INFINITY;
    }
}
