"""The order of SDCA's rows: a fresh permutation for every sweep, less the rows that shrinking has set aside.

Shrinking follows Hsieh et al., "A dual coordinate descent method for large-scale linear SVM" (ICML 2008).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from scopt._utils.support cimport shuffle

cdef enum:
    # Many short rows in a wholly random order miss the cache on every read. They are taken in random blocks of
    # neighbours instead, and shuffled within windows that fit the cache.
    BLOCKWISE_ROWS = 32768  # the fewest rows for which that is done
    BLOCKWISE_ROW_SIZE = 32  # the mean row must have fewer entries than this
    BLOCK = 16  # neighbouring rows in a block
    WINDOW = 1024  # rows in a window
    RECALL_EPOCHS = 6  # rows that were set aside come back after this many epochs at the latest


@cython.final
cdef class RowOrder:
    def __init__(self, block, uint64_t seed, bint shrinking, rows=None):
        """Visit the given `rows`, or by default all the rows that have weight."""
        if rows is None:
            rows = block.weights.nonzero()[0]
        self.rows = self.order = rows
        self.n_active = self.rows.shape[0]
        self.random_state = seed
        self.shrinking = shrinking
        self.threshold = INFINITY
        self.block_starts = None
        if self.n_active >= BLOCKWISE_ROWS and block.X.n_stored < BLOCKWISE_ROW_SIZE * block.X.n_rows:
            self.sorted_rows = self.order.copy()
            self.block_starts = np.arange(0, self.n_active, BLOCK, dtype=np.intp)

    cdef void permute(self) noexcept nogil:
        cdef Py_ssize_t block, source, filled = 0
        if self.block_starts is None or not self.is_full():
            shuffle(&self.rows[0], self.n_active, &self.random_state)
            return
        shuffle(&self.block_starts[0], self.block_starts.shape[0], &self.random_state)
        for block in range(self.block_starts.shape[0]):
            for source in range(self.block_starts[block], min(self.block_starts[block] + BLOCK, self.n_active)):
                self.rows[filled] = self.sorted_rows[source]
                filled += 1
        for block in range((filled + WINDOW - 1) // WINDOW):
            shuffle(&self.rows[block * WINDOW], min(<Py_ssize_t>WINDOW, filled - block * WINDOW), &self.random_state)

    cdef void keep(self, Py_ssize_t first, Py_ssize_t count, double violation) noexcept nogil:
        """Keep the `count` rows from position `first` on for the next sweep, by moving them to the front."""
        cdef Py_ssize_t k
        self.violation = max(self.violation, violation)
        if first > self.n_kept:
            for k in range(count):
                self.rows[first + k], self.rows[self.n_kept + k] = self.rows[self.n_kept + k], self.rows[first + k]
        self.n_kept += count

    cdef void finish_sweep(self, bint recall) noexcept nogil:
        """Prepare the next sweep. With `recall`, it covers all the rows again."""
        if self.shrinking:
            self.threshold = self.violation
            self.steps_since_full += self.n_active
            if recall or self.n_kept == 0 or self.steps_since_full > RECALL_EPOCHS * self.rows.shape[0]:
                self.n_active, self.steps_since_full = self.rows.shape[0], 0
            else:
                self.n_active = self.n_kept
        self.cursor = self.n_kept = 0
        self.violation = 0
