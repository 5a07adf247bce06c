from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random cimport bitgen_t


cdef inline bitgen_t* bitgen_of(object generator) except NULL:
    """The C state of a numpy Generator, which the caller keeps alive and uses from one thread."""
    return <bitgen_t*> PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline Py_ssize_t below(bitgen_t* rng, Py_ssize_t n) noexcept nogil:
    """A uniform integer from 0 to n - 1."""
    return <Py_ssize_t> (uniform(rng) * n)
