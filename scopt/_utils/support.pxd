# Inline helpers shared by the kernels: clipping, interrupts and random order.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint64_t


cdef extern from "_utils/support.h" nogil:
    void prefetch "scopt_prefetch"(const void* address)
    double clip "scopt_clip"(double x, double lower, double upper)
    double correct_sign "scopt_correct_sign"(double v, signed char sign)
    double correct "scopt_correct"(double v, double threshold, double lower, double upper)


cdef inline int check_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef inline int allow_interrupt(Py_ssize_t* work, Py_ssize_t operations) except -1 nogil:
    """Count the work done on one row, and look for Ctrl-C a few times a second."""
    work[0] += operations + 64
    if work[0] < 1 << 26:
        return 0
    work[0] = 0
    return check_signals()


cdef inline bint is_broadcast(const double[:] values) noexcept nogil:
    """Whether the array is one number in memory, as `numpy.broadcast_to` makes it. It then need be read only once."""
    return values.strides[0] == 0


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    """SplitMix64: one word of state, so that every fit can own a generator at no cost."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = state[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline void shuffle(Py_ssize_t* items, Py_ssize_t count, uint64_t* state) noexcept nogil:
    cdef Py_ssize_t last, pick
    cdef uint64_t local = state[0]
    for last in range(count - 1, 0, -1):
        if last < 1LL << 31:
            pick = ((next_random(&local) >> 32) * <uint64_t>(last + 1)) >> 32
        else:
            pick = next_random(&local) % <uint64_t>(last + 1)
        items[last], items[pick] = items[pick], items[last]
    state[0] = local
