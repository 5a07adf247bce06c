from libc.math cimport lgamma, log, log1p


cdef inline double log_rising(double low, double steps) noexcept nogil:
    """log Γ(low + steps)/Γ(low), by Stirling's series where the difference of two log gammas would cancel."""
    cdef double high = low + steps
    if low < 1000:
        return lgamma(high) - lgamma(low)
    return (low - 0.5) * log1p(steps / low) + steps * (log(high) - 1) + (1 / high - 1 / low) / 12
