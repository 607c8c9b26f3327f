# The constraint sum_j w_j = sum_to, included in penalty.pyx. For a multiplier nu,
#
#     g*(u) <= nu sum_to + the separable conjugate at u - nu,
#
# with equality at the best nu. So each condition on a correlation becomes one on u_j - nu.

cdef enum:
    MOST_SHIFTS = 400

cdef struct Response:
    double excess  # of the sum over `sum_to`, beyond rounding
    double rate


cdef double best_multiplier(Penalty penalty, const double* u) noexcept nogil:
    """Where the coefficients that answer to u - nu add up to `sum_to`, within the range that keeps them finite."""
    cdef double[2] low = [-INFINITY, -INFINITY], high = [INFINITY, INFINITY]  # without any penalty, and with L1 alone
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
    """The sum of the coefficients that maximise (u - nu) w - g(w), or are nearest u - nu, and how fast it falls."""
    cdef Response result = Response(0, 0)
    cdef Py_ssize_t j
    cdef double w, force, size = 0
    cdef Term term
    for j in range(penalty.size):
        term, force = penalty.term(j), u[j] - nu
        if not with_penalty:
            term.l2, term.l1 = 1, 0
        if term.l2 > 0:
            w = correct(force / term.l2, term.l1 / term.l2, term.lower, term.upper)
            result.rate += (term.lower < w < term.upper and (w != 0 or term.l1 == 0)) / term.l2
        else:  # at the edge of the range an open side takes up whatever is lacking
            w = term.upper if force > term.l1 else term.lower if force < -term.l1 else 0.0
            w = clip(w if fabs(w) < INFINITY else 0.0, term.lower, term.upper)
        result.excess, size = result.excess + w, size + fabs(w)
    result.excess -= penalty.total
    result.excess *= fabs(result.excess) > 2e-14 * size
    return result


cdef double find_shift(
    Penalty penalty, const double* u, double left, double right, double least, double most, bint with_penalty
) noexcept nogil:
    """Newton's method within a bracket. The sum falls as nu rises, piecewise linearly or in jumps."""
    if left > -INFINITY and respond(penalty, u, left, with_penalty).excess <= 0:
        return left
    if right < INFINITY and respond(penalty, u, right, with_penalty).excess >= 0:
        return right
    cdef double nu = clip(0.5 * (least + most), left, right), stride = most - least + 1e-300, aim
    cdef Response response
    for _ in range(MOST_SHIFTS):
        response = respond(penalty, u, nu, with_penalty)
        if response.excess == 0:
            break
        left, right = (nu, right) if response.excess > 0 else (left, nu)
        aim = nu + response.excess / response.rate
        if fabs(aim - nu) <= 4e-16 * fabs(nu):
            break
        if not left < aim < right:
            stride = 4 * max(stride, 1e-3 * fabs(nu), 1e-30)
            aim = nu + stride if right == INFINITY else nu - stride if left == -INFINITY else 0.5 * (left + right)
        if not (left < aim < right and fabs(aim) < 1e200):
            break
        nu = aim
    return nu


cdef double balancing_multiplier(Penalty penalty, const double* u, const double* w) noexcept nogil:
    """The nu at which a model is stationary on its own face. At a vertex, the largest at which none wants to fall."""
    cdef double total = 0, falling = INFINITY, rising = -INFINITY, force
    cdef Py_ssize_t j, count = 0
    cdef Term term
    for j in range(penalty.size):
        term = penalty.term(j)
        force = u[j] - term.l2 * w[j]
        if term.lower < w[j] < term.upper and w[j] != 0:
            total, count = total + force - (term.l1 if w[j] > 0 else -term.l1), count + 1
        if w[j] > term.lower:
            falling = min(falling, force - (term.l1 if w[j] > 0 else -term.l1))
        if w[j] < term.upper:
            rising = max(rising, force - (term.l1 if w[j] >= 0 else -term.l1))
    return total / count if count else falling if falling < INFINITY else rising if rising > -INFINITY else 0.0


cdef void project_on_sum(Penalty penalty, const double* point, double* w) noexcept nogil:
    """w holds the point clipped to the box. Where its sum is right to rounding, no coefficient leaves its bound."""
    cdef double lacking = penalty.total, size = 0, least = INFINITY, most = -INFINITY, nu
    cdef Py_ssize_t j
    cdef Term term
    for j in range(penalty.size):
        lacking, size = lacking - w[j], size + fabs(w[j])
        least, most = min(least, point[j]), max(most, point[j])
    if fabs(lacking) > 1e-9 * size:
        nu = find_shift(penalty, point, -INFINITY, INFINITY, least, most, False)
        for j in range(penalty.size):
            term = penalty.term(j)
            w[j] = clip(point[j] - nu, term.lower, term.upper)
    restore_sum(penalty, w)


cdef void restore_sum(Penalty penalty, double* w) noexcept nogil:
    """Give what the sum lacks to the largest coefficients that have room, so that those at 0 stay there if they can."""
    cdef double lacking = penalty.total, moved
    cdef Py_ssize_t j, best
    cdef Term term
    cdef double size = 0
    for j in range(penalty.size):
        lacking, size = lacking - w[j], size + fabs(w[j])
    while fabs(lacking) > 4e-16 * size:
        best = -1
        for j in range(penalty.size):
            term = penalty.term(j)
            if (w[j] < term.upper if lacking > 0 else w[j] > term.lower) and (best < 0 or fabs(w[j]) > fabs(w[best])):
                best = j
        if best < 0:
            return
        term = penalty.term(best)
        moved = clip(w[best] + lacking, term.lower, term.upper)
        lacking, w[best] = 0.0 if moved == w[best] + lacking else lacking - (moved - w[best]), moved
