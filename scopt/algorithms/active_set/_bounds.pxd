from libc.math cimport INFINITY, fabs

from scopt._utils.support cimport clip, correct


cdef inline double coefficient_gap(double u, double w, double l2, double l1, double lower, double upper) noexcept nogil:
    """Return g(w) + g*(u) - u w for one coefficient. Where g* would be infinite, u is taken to be feasible."""
    cdef double best = clip(0, lower, upper)
    if l2 > 0:
        best = correct(u / l2, l1 / l2, lower, upper)
    elif fabs(u) > l1 and fabs(upper if u > 0 else lower) < INFINITY:
        best = upper if u > 0 else lower
    return u * (best - w) + l1 * (fabs(w) - fabs(best)) + 0.5 * l2 * (w * w - best * best)
