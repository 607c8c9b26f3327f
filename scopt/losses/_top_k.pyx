"""The top-k hinge, of which the max-hinge is the case k = 1:

    phi(z) = max(0, the mean of the k largest u_c),    where u_c = z_c - z_y + [c != y]

A row's dual variables are alpha = r e_y - p, where p has an entry for each wrong class. Their domain is

    p >= 0,    r = sum(p) <= 1,    p_c <= min(1 / k, r / (k - 1))

r is called the mass. The two caps on p_c meet at the knee r = (k - 1) / k. The first applies above it, and the second,
which defines a cone, below it. A dual step is the projection of a point b onto this domain, and has the form p = clip(b
- shift, 0, cap).
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport qsort

from scopt._utils.support cimport clip
from scopt.losses._kernel cimport Kernel, Visit

cdef double ROUNDING = 1e-12  # an alpha within this distance of a face of the domain counts as lying on it

# The two numbers that define a projection p = clip(b - shift, 0, cap).
cdef struct Cut:
    double shift
    double cap


cdef int compare_falling(const void* a, const void* b) noexcept nogil:
    return ((<const double*>a)[0] < (<const double*>b)[0]) - ((<const double*>a)[0] > (<const double*>b)[0])


cdef void largest_first(const double* values, Py_ssize_t count, Py_ssize_t wanted, double* out) noexcept nogil:
    """Write the `wanted` largest values in falling order. `out` has room for all, and may be `values`."""
    cdef Py_ssize_t c, at
    cdef double value
    if wanted > 32:
        for c in range(count):
            out[c] = values[c]
        qsort(out, count, sizeof(double), compare_falling)
        return
    for c in range(count):
        value, at = values[c], min(c, wanted)
        while at > 0 and out[at - 1] < value:
            out[at] = out[at - 1]
            at -= 1
        out[at] = value


cdef double find_shift(const double* b, Py_ssize_t count, double cap, double slope, double level) noexcept nogil:
    """Solve sum(clip(b - shift, 0, cap)) = level + slope * shift for the shift. b must be in decreasing order.

    The left side is piecewise linear in the shift, so its breakpoints are visited from the top until the root is
    passed.
    """
    cdef Py_ssize_t capped = 0, entered = 0
    cdef double inside = 0, enters, saturates, point = INFINITY, previous
    while True:
        enters = b[entered] if entered < count else -INFINITY
        saturates = b[capped] - cap if capped < entered else -INFINITY
        previous, point = point, max(enters, saturates)
        if capped == count or capped * cap + inside - (entered - capped + slope) * point >= level:
            if entered - capped + slope == 0:
                return previous
            return clip((capped * cap + inside - level) / (entered - capped + slope), point, previous)
        if entered < count and not enters < saturates:
            inside += b[entered]
            entered += 1
        else:
            inside -= b[capped]
            capped += 1


cdef Cut cut_on_cone(const double* b, Py_ssize_t count, double mass, Py_ssize_t share) noexcept nogil:
    """Project onto the cone 0 <= p <= r / share alone. b must be in decreasing order.

    On each face, the first `capped` classes are at the cap, and those after `last` are at 0. Every face is solved in
    closed form, and the one that violates its optimality conditions least is kept.
    """
    cdef Py_ssize_t capped, last, free
    cdef double head = 0, inside, shift, cap, error
    for capped in range(share):
        head += b[capped]
    cap = max((share * mass + head) / (share * (share + 1.0)), 0)
    cdef Cut best = Cut(b[share - 1] - cap, cap)  # the face where exactly `share` classes are at the cap
    cdef double least = b[share] - best.shift
    if cap == 0:
        return best
    head = 0
    for capped in range(share):
        inside = 0
        for last in range(capped, count):
            inside += b[last]
            free = last + 1 - capped
            cap = ((share * mass + head) * free + (share - capped) * inside) / (
                (share * share + capped) * free + (share - capped) * (share - capped)
            )
            shift = (inside - (share - capped) * cap) / free
            error = max(b[capped] - shift - cap, shift - b[last], -cap)
            error = max(error, shift + cap - b[capped - 1] if capped else -INFINITY)
            error = max(error, b[last + 1] - shift if last + 1 < count else -INFINITY)
            if error < least:
                least, best = error, Cut(shift, max(cap, 0))
        head += b[capped]
    return best


@cython.final
cdef class TopKKernel(Kernel):
    def __init__(self, Py_ssize_t n_outputs, Py_ssize_t k):
        Kernel.__init__(self, n_outputs, 0, 1, True, (n_outputs, k))
        self.top = k

    cdef double rank(self, Py_ssize_t true, const double* z, double* u, double* ranked) noexcept nogil:
        """Fill u and its k + 1 largest values. Return the mean of the k largest."""
        cdef Py_ssize_t c
        cdef double total = 0
        for c in range(self.n_outputs):
            u[c] = z[c] - z[true] + (c != true)
        largest_first(u, self.n_outputs, self.top + 1, ranked)
        for c in range(self.top):
            total += ranked[c]
        return total / self.top

    cdef Cut cut_at_mass(self, double* b, double* ranked, Py_ssize_t count, Py_ssize_t caps) noexcept nogil:
        """Return the projection with the mass fixed at r = caps / k.

        b is first shifted to lie near 0. If it were large, r would miss that value by more than rounding, and
        `curvature` would place the row on the wrong face.
        """
        cdef Py_ssize_t c
        cdef double origin = ranked[caps - 1]
        for c in range(self.n_outputs):
            b[c] = clip(b[c] - origin, -2, 2)
        for c in range(count):
            ranked[c] = clip(ranked[c] - origin, -2, 2)
        return Cut(find_shift(ranked, count, 1.0 / self.top, 0, caps / <double>self.top), 1.0 / self.top)

    cdef void nearest(self, Py_ssize_t true, double* b, double mass, double* out, double* ranked) noexcept nogil:
        """Write the feasible alpha that minimises |p - b|^2 + (r - mass)^2."""
        cdef Py_ssize_t c, count = 0
        cdef double knee = (self.top - 1.0) / self.top
        cdef Cut cut = Cut(0, 1.0 / self.top)
        for c in range(self.n_outputs):
            ranked[count] = b[c]
            count += c != true and (self.top > 1 or b[c] > -mass)  # r >= 0 means shift >= -mass
        largest_first(ranked, count, count, ranked)
        cut.shift = find_shift(ranked, count, cut.cap, 1, mass)
        if cut.shift + mass > 1:
            cut = self.cut_at_mass(b, ranked, count, self.top)
        elif cut.shift + mass < knee and self.top > 1:
            cut = cut_on_cone(ranked, count, mass, self.top - 1)
            if cut.cap > 1.0 / self.top:
                cut = self.cut_at_mass(b, ranked, count, self.top - 1)
        mass = 0
        for c in range(self.n_outputs):
            out[c] = 0 if c == true else -clip(b[c] - cut.shift, 0, cut.cap)
            mass -= out[c]
        out[true] = mass

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        return max(self.rank(<Py_ssize_t>y, z, scratch, scratch + self.n_outputs), 0)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        cdef Py_ssize_t c, ties = 0, true = <Py_ssize_t>y
        cdef double* ranked = scratch + self.n_outputs
        cdef bint losing = self.rank(true, z, scratch, ranked) > 0, chosen
        cdef double mass = 0, last = ranked[self.top - 1]
        for c in range(self.top):
            ties += ranked[c] == last
        for c in range(self.n_outputs):
            chosen = scratch[c] > last or (scratch[c] == last and ties > 0)
            ties -= scratch[c] == last
            alpha[c] = -1.0 / self.top if losing and chosen and c != true else 0.0
            mass -= alpha[c]
        alpha[true] = mass

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        cdef Py_ssize_t c, true = <Py_ssize_t>y
        cdef double mass = 0, largest = 0
        for c in range(self.n_outputs):
            if c != true:
                if not alpha[c] <= 0:
                    return INFINITY
                mass -= alpha[c]
                largest = max(largest, -alpha[c])
        if max(mass - 1, largest * self.top - 1, largest * (self.top - 1) - mass, fabs(mass - alpha[true])) > ROUNDING:
            return INFINITY
        return -mass

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        cdef Py_ssize_t c, true = <Py_ssize_t>y
        cdef double* u = scratch
        cdef double* ranked = scratch + self.n_outputs
        cdef double mean = self.rank(true, z, u, ranked)
        cdef double gap = max(mean, 0), violation = 0, largest = ranked[0]
        # The slack is the distance of the scores from the nearest kink of the loss.
        cdef double slack = ranked[self.top - 1] - ranked[self.top]
        if self.top > 1:
            if mean < 0:
                slack = -mean
            else:
                slack = min(slack, mean)
        for c in range(self.n_outputs):
            gap += alpha[c] * u[c]
        # The row's gap is 0 to rounding and its scores are clear of a kink, so alpha is already optimal.
        if gap <= 1e-15 * min(slack, 1) * alpha[true] and slack > 0:
            for c in range(self.n_outputs):
                out[c] = alpha[c]
            return Visit(0, slack)
        # The proximal term is negligible, and dividing by q would lose all digits, so take a subgradient.
        if q <= 1e-14 * fabs(largest):
            self.descent(y, z, out, scratch)
            return Visit(gap, 0)
        for c in range(self.n_outputs):
            u[c] = u[c] / q - alpha[c]
        self.nearest(true, u, alpha[true], out, ranked)
        if fabs(largest) > 16 * q:  # b - shift lost digits, so the result may lie just outside the set
            self.project(y, out, scratch)
        for c in range(self.n_outputs):
            violation = max(violation, fabs(out[c] - alpha[c]))
        return Visit(gap, -q * violation)

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        """Write P / sigma, where P projects onto the directions within the face of the domain that holds alpha."""
        cdef Py_ssize_t c, free = 0, capped = 0, true = <Py_ssize_t>y, share = self.top - 1
        cdef double mass = alpha[true], knee = share / <double>self.top, root = 1 / sqrt(sigma)
        cdef bint on_cone = mass < knee - ROUNDING, inside
        cdef double cap = mass / share if on_cone else 1.0 / self.top
        cdef double* g = out + self.n_outputs
        cdef double* h = out + 2 * self.n_outputs
        for c in range(self.n_outputs):
            inside = c != true and 0 < -alpha[c] < cap * (1 - ROUNDING)
            out[c], g[c], h[c] = inside / sigma, 0, inside
            if c != true and alpha[c] < 0 and not inside:
                capped += 1
                g[c] = -1.0 / share if on_cone else 0.0
            free += inside
        # g is the direction in which the mass r changes, together with the classes whose cap depends on r. The term in
        # h removes the component that would change sum(alpha). If r is pinned, it cannot change on this face.
        cdef bint pinned = mass == 0 or mass > 1 - ROUNDING or (capped > 0 and fabs(mass - knee) <= ROUNDING)
        g[true] = not pinned
        cdef double length = 1, along = 1  # |g|^2, and the coefficient of g in the projection of the vector of ones
        if on_cone:
            length = 1 + capped / <double>(share * share)
            along = (1 - capped / <double>share) / length
        if pinned:
            along = 0
        cdef double norm = free + along * along * length
        for c in range(self.n_outputs):
            h[c] = (h[c] + along * g[c]) * root / sqrt(norm) if norm > 0 else 0.0
            g[c] *= root / sqrt(length)
        if free + (not pinned) == 1 and norm > 0:  # a vertex: write exact zeros, so that the row can be skipped
            for c in range(3 * self.n_outputs):
                out[c] = 0

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        cdef Py_ssize_t c, true = <Py_ssize_t>y
        for c in range(self.n_outputs):
            scratch[c] = clip(-alpha[c], -4, 4)
        self.nearest(true, scratch, -scratch[true], alpha, scratch + self.n_outputs)
