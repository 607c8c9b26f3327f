"""SDCA's sweeps over the rows, on one thread or several.

K threads take the next K stretches of the order, each with its own copy of v. The rows are in random order, so a
thread's own changes are its best guess at the others', and it counts them K times. The mean of the copies is then the
true v. With each Lipschitz constant q multiplied by K as well, this is CoCoA+ (Ma et al., ICML 2015), and the dual
cannot fall. Short stretches are usually safe with less, so q is multiplied by lipschitz_share * K. That share starts
below 1, and becomes 1 if the gap rises.
"""

cimport cython
from libc.math cimport INFINITY, log

from scopt.algorithms.sdca._iterate cimport Iterate
from scopt.algorithms.sdca._order cimport RowOrder
from scopt.algorithms.sdca._visitor cimport Visitor

cdef double RECALL = 0.02  # rows set aside come back once the others' gap is this fraction of the last full sweep's
cdef double FIRST_LIPSCHITZ_SHARE = 0.65  # below 0.5, a thread's own steps would overshoot and diverge
cdef double SETBACK = 2  # the gap has risen if a full sweep finds this many times the least gap of any before

cdef enum:
    # How often the intercept's centre moves in a sweep. If a combination of the columns is nearly constant, each move
    # takes the intercept only a little of the way.
    INTERCEPT_MOVES = 16
    FEWEST_ROWS_PER_MOVE = 32
    # The entries of X that one thread reads between two merges.
    SHORTEST_STRETCH = 60_000
    USUAL_STRETCH = 600_000
    ENTRIES_PER_FEATURE = 2  # with fewer entries for each feature, merging costs more than the threads gain
    MULTIPLIER_WORK = 100_000  # a step in the multipliers of linear constraints costs as much as so many entries
    ROW_OVERHEAD = 16  # the fixed cost of a row, in entries

# Estimates of the gap, which are summed during the sweeps. They only say when a certificate is worth taking.
cdef struct Gaps:
    double rows  # the sum of the rows' Fenchel-Young gaps in the sweep under way
    double proximal  # the part that the coefficients' proximal terms hide
    double last  # the total of the last sweep
    double last_full  # the total of the last sweep that covered all the rows


@cython.final
cdef class Sweeper:
    """Updates `alpha` in place. With a `score_scale`, the proximal terms' centres follow the model after each sweep."""

    cdef readonly Iterate iterate
    cdef readonly RowOrder rows
    cdef public object step_multipliers  # called after each sweep and before the centres move, unless it is None
    cdef bint intercept_is_constrained
    cdef Visitor leader
    cdef list visitors
    cdef object team
    cdef bint copies_agree  # whether the other threads' coefficients equal the leader's
    cdef Py_ssize_t shortest, usual  # the lengths of a thread's stretch, in rows
    cdef double lipschitz_share
    cdef double least_full_gap
    cdef Gaps gaps
    cdef double score_scale
    cdef Py_ssize_t entries_read  # since the coefficients' centres last moved

    def __init__(self, block, alpha, Iterate iterate, RowOrder rows, double score_scale, team=None):
        self.iterate = iterate
        self.rows = rows
        self.score_scale = score_scale
        self.team = team
        self.intercept_is_constrained = iterate.penalty.fit_intercept and not iterate.penalty.has_free_intercept
        self.leader = Visitor(block, alpha, iterate, rows)
        self.gaps = Gaps(0, 0, INFINITY, INFINITY)
        cdef Py_ssize_t count = 1 if team is None else len(team.ranges)  # of the threads
        cdef Py_ssize_t n_outputs = block.loss.n_outputs
        cdef Py_ssize_t row_size = block.X.n_stored // block.X.n_rows + ROW_OVERHEAD
        cdef Py_ssize_t least = ENTRIES_PER_FEATURE * count * block.X.n_features // 2
        self.shortest = max(least, SHORTEST_STRETCH // n_outputs) // row_size + 1
        self.usual = max(4 * least, USUAL_STRETCH // n_outputs) // row_size + 1
        count = max(min(count, len(rows.order) // self.shortest), 1)
        self.visitors = [self.leader, *[Visitor(block, alpha, iterate.for_thread(), rows) for _ in range(count - 1)]]
        self.lipschitz_share = FIRST_LIPSCHITZ_SHARE
        self.least_full_gap = INFINITY

    @property
    def estimate(self):
        return self.gaps.last

    def set_lipschitz(self, lipschitz):
        for visitor in self.visitors:
            (<Visitor>visitor).lipschitz = lipschitz

    def run(self, Py_ssize_t budget, double target):
        """Take `budget` steps, or fewer if a sweep estimates a gap within `target`.

        Return the number of steps taken, and whether the target was reached.
        """
        cdef Py_ssize_t count, n_threads, steps = 0
        cdef Py_ssize_t most_threads = len(self.visitors)
        if self.iterate.offset is not None:  # only the leader can average the iterates
            most_threads = 1
        cdef bint reached = False
        self.copies_agree = False
        with nogil:
            while steps < budget and not reached:
                if self.rows.cursor == 0:
                    self.rows.permute()
                count = min(budget - steps, self.rows.n_active - self.rows.cursor)
                n_threads = min(most_threads, count // self.shortest)
                count //= max(count // self.stretch(n_threads), 1)
                if n_threads > 1:
                    with gil:
                        self.visit_in_threads(count, n_threads)
                else:
                    self.leader.visit(self.rows.cursor, self.rows.cursor + count, 1, 1)
                    self.collect(self.leader)
                    self.copies_agree = False
                self.rows.cursor += count
                steps += count
                if self.rows.cursor == self.rows.n_active:
                    if self.step_multipliers is not None and self.centres_are_due():
                        with gil:
                            self.step_multipliers()
                    reached = self.finish_sweep(target)
                elif self.moves_intercept():
                    self.iterate.recentre_intercept()
        return steps, reached

    cdef bint moves_intercept(self) noexcept nogil:
        return self.score_scale and self.iterate.intercept_step and not self.intercept_is_constrained

    cdef Py_ssize_t stretch(self, Py_ssize_t n_threads) noexcept nogil:
        """How many rows to take before the copies are merged, or the intercept's centre moves."""
        cdef Py_ssize_t size = self.rows.n_active
        if self.moves_intercept():
            size = max(size // INTERCEPT_MOVES, FEWEST_ROWS_PER_MOVE)
        if n_threads < 2:
            return size
        return n_threads * max(min(size // n_threads, self.usual), self.shortest)

    cdef int visit_in_threads(self, Py_ssize_t count, Py_ssize_t n_threads) except -1:
        """Share the next `count` rows among the threads, and then merge their copies of v into the leader's."""
        cdef Visitor visitor
        cdef Py_ssize_t number
        visitors = self.visitors[:n_threads]
        calls = []
        for number, visitor in enumerate(visitors):
            if number:
                visitor.iterate.copy_from(self.iterate, self.copies_agree)
            ends = [self.rows.cursor + count * place // n_threads for place in (number, number + 1)]
            calls.append((visitor, *ends, n_threads, self.lipschitz_share * n_threads))
        self.team.map(Visitor.run, calls)
        for number, visitor in enumerate(visitors):
            self.collect(visitor)
            if number:
                merge(self.iterate.v, visitor.iterate.v, number)
        self.copies_agree = n_threads == len(self.visitors) == 2  # a merge has left both at their mean
        return 0

    cdef void collect(self, Visitor visitor) noexcept nogil:
        self.gaps.rows += visitor.gap
        self.entries_read += visitor.entries_read
        self.rows.keep(visitor.first, visitor.n_kept, visitor.violation)

    cdef bint centres_are_due(self) noexcept nogil:
        """The coefficients' centres move only once the sweeps have done as much work as the move takes."""
        if self.step_multipliers is not None and not self.rows.is_full() and self.entries_read < MULTIPLIER_WORK:
            return False
        return self.entries_read >= self.iterate.penalty.n_features

    cdef double move_centres(self) noexcept nogil:
        """Move the centres of the proximal terms to the model, and return the part of the gap that they hid."""
        if self.iterate.proximal and self.centres_are_due():
            self.gaps.proximal = self.iterate.recentre_coefficients()
            self.entries_read = 0
        elif self.intercept_is_constrained:  # its centre must stay feasible together with the others
            return self.gaps.proximal
        self.copies_agree = False
        return self.gaps.proximal + self.score_scale * self.iterate.recentre_intercept()

    cdef bint finish_sweep(self, double target) noexcept nogil:
        """Close the sweep, and return whether the estimated gap is within `target`."""
        cdef double gap = self.gaps.rows
        if self.score_scale:
            gap += self.move_centres()
        cdef bint full = self.rows.is_full()
        if full:
            if self.gaps.rows > SETBACK * self.least_full_gap:
                self.lipschitz_share = 1
            self.least_full_gap = min(self.least_full_gap, self.gaps.rows)
        # The sum over the rows is the gap's mean during the sweep. If the gap falls geometrically, by the factor `fall`
        # in each full sweep, its value at the end is that mean times log(fall) / (fall - 1).
        cdef double fall = self.gaps.last / gap, gap_at_end = gap
        if 1.1 < fall < 100 and full and self.gaps.last == self.gaps.last_full:
            gap_at_end *= log(fall) / (fall - 1)
        self.gaps.rows = 0
        self.gaps.last = gap
        if full:
            self.gaps.last_full = gap
        self.rows.finish_sweep(gap <= max(target, RECALL * self.gaps.last_full))
        # A sweep that skipped rows is believed only if the last full sweep was already near the target.
        return gap_at_end <= target and (full or RECALL * self.gaps.last_full <= target)


cdef void merge(double[::1] mean, double[::1] other, Py_ssize_t count) noexcept nogil:
    """Bring one more copy into the mean of `count` copies, and set both to the result."""
    cdef double share = 1.0 / (count + 1)
    cdef double* first = &mean[0]
    cdef double* second = &other[0]
    cdef Py_ssize_t entry
    for entry in range(mean.shape[0]):
        first[entry] += share * (second[entry] - first[entry])
        second[entry] = first[entry]
