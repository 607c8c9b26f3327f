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
    BLOCKWISE_ROWS = 32768
    BLOCKWISE_ROW_SIZE = 32
    BLOCK = 16
    WINDOW = 1024
    RECALL_EPOCHS = 6  # rows set aside come back after this much work at the latest


@cython.final
cdef class RowOrder:
    def __init__(self, block, uint64_t seed, bint shrinking, rows=None):
        """`rows` may name a few; otherwise it takes all that have weight."""
        self.rows = self.order = block.weights.nonzero()[0] if rows is None else rows
        self.n_active, self.random_state, self.shrinking = self.rows.shape[0], seed, shrinking
        self.threshold, self.block_starts = INFINITY, None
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
        """Move the rows at these positions among those kept for the next sweep."""
        cdef Py_ssize_t k
        self.violation = max(self.violation, violation)
        for k in range(count if first > self.n_kept else 0):
            self.rows[first + k], self.rows[self.n_kept + k] = self.rows[self.n_kept + k], self.rows[first + k]
        self.n_kept += count

    cdef void finish_sweep(self, bint recall) noexcept nogil:
        """With `recall`, the next sweep covers all rows."""
        if self.shrinking:
            self.threshold = self.violation
            self.steps_since_full += self.n_active
            if recall or self.n_kept == 0 or self.steps_since_full > RECALL_EPOCHS * self.rows.shape[0]:
                self.n_active, self.steps_since_full = self.rows.shape[0], 0
            else:
                self.n_active = self.n_kept
        self.cursor = self.n_kept = 0
        self.violation = 0
