# The constraint sum_j w_j = sum_to, included in penalty.pyx. For a multiplier nu,
#
#     g*(u) <= nu sum_to + the separable conjugate at u - nu,
#
# with equality at the best nu. So each condition on a correlation becomes one on u_j - nu.

cdef enum:
    MOST_SHIFTS = 400  # iterations of the search for nu

cdef double SUM_ROUNDING = 2e-14  # the search ends once the sum is this accurate, relative to sum |w|
cdef double LAST_PLACES = 4e-16  # a relative change of about two units in the last place
cdef double NEARLY_FEASIBLE = 1e-9  # a smaller relative error in the sum is corrected without a projection
cdef double LARGEST_SHIFT = 1e200  # the search gives up here, before nu can overflow

cdef struct Response:
    double excess  # sum(w) - sum_to, or 0 if that is only rounding
    double rate  # how fast sum(w) falls as nu rises


cdef double best_multiplier(Penalty penalty, const double* u) noexcept nogil:
    """Return the nu that minimises the bound above, at which the maximisers w(u - nu) add up to `sum_to`.

    A coefficient with no L2 term and an open side limits nu to the range in which its conjugate is finite. If these
    limits contradict each other, their midpoint is returned, and those of the unpenalised coefficients come first.
    """
    # The limits on nu. Entry 0 comes from the unpenalised coefficients, and entry 1 from those with an L1 term alone.
    cdef double[2] low = [-INFINITY, -INFINITY], high = [INFINITY, INFINITY]
    cdef double least = INFINITY, most = -INFINITY
    cdef Py_ssize_t j, kind
    cdef Term term
    for j in range(penalty.size):
        term = penalty.term(j)
        kind = term.l1 > 0
        if term.l2 == 0 and term.upper == INFINITY:
            low[kind] = max(low[kind], u[j] - term.l1)
        if term.l2 == 0 and term.lower == -INFINITY:
            high[kind] = min(high[kind], u[j] + term.l1)
        least, most = min(least, u[j] - term.l1), max(most, u[j] + term.l1)
    if low[0] >= high[0]:
        return 0.5 * (low[0] + high[0])
    if low[1] >= high[1]:
        return clip(0.5 * (low[1] + high[1]), low[0], high[0])
    cdef double left = clip(low[1], low[0], high[0]), right = clip(high[1], low[0], high[0])
    return find_shift(penalty, u, left, right, least, most, True)


cdef Response respond(Penalty penalty, const double* u, double nu, bint with_penalty) noexcept nogil:
    """Return how far sum(w) exceeds `sum_to` at this nu, and the rate at which it falls.

    With `with_penalty`, w maximises (u - nu).w - g(w). Otherwise it is the projection of u - nu onto the box.
    """
    cdef Response result = Response(0, 0)
    cdef Py_ssize_t j
    cdef double w, net_u, size = 0
    cdef Term term
    for j in range(penalty.size):
        term = penalty.term(j)
        net_u = u[j] - nu
        if not with_penalty:
            term.l2, term.l1 = 1, 0
        if term.l2 > 0:
            w = correct(net_u / term.l2, term.l1 / term.l2, term.lower, term.upper)
            if term.lower < w < term.upper and (w != 0 or term.l1 == 0):
                result.rate += 1 / term.l2
        else:
            # A linear term is maximised at a bound or at 0. An infinite bound is left out of the sum: it occurs only
            # at the end of nu's range, where that coefficient can take whatever value the sum needs.
            w = 0
            if net_u > term.l1:
                w = term.upper
            elif net_u < -term.l1:
                w = term.lower
            if not fabs(w) < INFINITY:
                w = 0
            w = clip(w, term.lower, term.upper)
        result.excess += w
        size += fabs(w)
    result.excess -= penalty.total
    result.excess *= fabs(result.excess) > SUM_ROUNDING * size  # a product, so that an overflow gives NaN and not 0
    return result


cdef double find_shift(
    Penalty penalty, const double* u, double left, double right, double least, double most, bint with_penalty
) noexcept nogil:
    """Find the nu in [left, right] at which the excess of `respond` is 0, by Newton's method with bisection.

    The sum falls as nu rises, piecewise linearly or in jumps. `least` and `most` give the range in which to start.
    """
    if left > -INFINITY and respond(penalty, u, left, with_penalty).excess <= 0:
        return left
    if right < INFINITY and respond(penalty, u, right, with_penalty).excess >= 0:
        return right
    cdef double nu = clip(0.5 * (least + most), left, right), stride = most - least + 1e-300, candidate
    cdef Response response
    for _ in range(MOST_SHIFTS):
        response = respond(penalty, u, nu, with_penalty)
        if response.excess == 0:
            break
        if response.excess > 0:
            left = nu
        else:
            right = nu
        candidate = nu + response.excess / response.rate
        if fabs(candidate - nu) <= LAST_PLACES * fabs(nu):
            break
        if not left < candidate < right:
            stride = 4 * max(stride, 1e-3 * fabs(nu), 1e-30)
            if right == INFINITY:  # the root is not bracketed yet, so take ever longer strides toward it
                candidate = nu + stride
            elif left == -INFINITY:
                candidate = nu - stride
            else:
                candidate = 0.5 * (left + right)
        if not (left < candidate < right and fabs(candidate) < LARGEST_SHIFT):
            break
        nu = candidate
    return nu


cdef double balancing_multiplier(Penalty penalty, const double* u, const double* w) noexcept nogil:
    """Return the nu at which w is stationary: the mean of u_j - g_j'(w_j) over the free coefficients.

    A coefficient is free if it is neither at a bound nor at 0. If none is, return the largest nu at which no
    coefficient would gain by falling, or if none can fall, the smallest at which none would gain by rising. If some
    would gain at any nu, return the one that makes the best rise and the best fall equally good: a step needs both.
    """
    cdef double total = 0, falling = INFINITY, rising = -INFINITY, negative_gradient
    cdef Py_ssize_t j, count = 0
    cdef Term term
    for j in range(penalty.size):
        term = penalty.term(j)
        negative_gradient = u[j] - term.l2 * w[j]
        if term.lower < w[j] < term.upper and w[j] != 0:
            total = total + negative_gradient - l1_slope_below(term, w[j])
            count += 1
        if w[j] > term.lower:
            falling = min(falling, negative_gradient - l1_slope_below(term, w[j]))
        if w[j] < term.upper:
            rising = max(rising, negative_gradient - l1_slope_above(term, w[j]))
    if count:
        return total / count
    if rising > falling:
        return 0.5 * (rising + falling)
    if falling < INFINITY:
        return falling
    if rising > -INFINITY:
        return rising
    return 0.0


cdef void project_on_sum(Penalty penalty, const double* point, double* w) noexcept nogil:
    """Project `point` onto the box and the sum, as w = clip(point - nu). On entry, w holds clip(point).

    If the sum of that is nearly right already, no shift is applied, so that the coefficients at a bound can stay there.
    """
    cdef double residual = penalty.total, size = 0, least = INFINITY, most = -INFINITY, nu
    cdef Py_ssize_t j
    cdef Term term
    for j in range(penalty.size):
        residual -= w[j]
        size += fabs(w[j])
        least, most = min(least, point[j]), max(most, point[j])
    if fabs(residual) > NEARLY_FEASIBLE * size:
        nu = find_shift(penalty, point, -INFINITY, INFINITY, least, most, False)
        for j in range(penalty.size):
            term = penalty.term(j)
            w[j] = clip(point[j] - nu, term.lower, term.upper)
    restore_sum(penalty, w)


cdef void restore_sum(Penalty penalty, double* w) noexcept nogil:
    """Add sum_to - sum(w) to the largest coefficients that can take it, so that those at 0 stay there if they can."""
    cdef double residual = penalty.total, moved
    cdef Py_ssize_t j, best
    cdef bint can_move
    cdef Term term
    cdef double size = 0
    for j in range(penalty.size):
        residual -= w[j]
        size += fabs(w[j])
    while fabs(residual) > LAST_PLACES * size:
        best = -1
        for j in range(penalty.size):
            term = penalty.term(j)
            can_move = w[j] < term.upper if residual > 0 else w[j] > term.lower
            if can_move and (best < 0 or fabs(w[j]) > fabs(w[best])):
                best = j
        if best < 0:
            return
        term = penalty.term(best)
        moved = clip(w[best] + residual, term.lower, term.upper)
        if moved == w[best] + residual:
            residual = 0
        else:
            residual -= moved - w[best]
        w[best] = moved
