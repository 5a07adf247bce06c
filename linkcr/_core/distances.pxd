from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint32_t


# RapidFuzz's own declarations of this header need C++.
cdef extern from "rapidfuzz.h" nogil:
    enum: SCORER_STRUCT_VERSION, RF_SCORER_FLAG_RESULT_F64, RF_SCORER_FLAG_RESULT_SIZE_T
    ctypedef bint Success "bool"
    ctypedef enum RF_StringType: RF_UINT32

    ctypedef struct RF_String:
        void (*release_context)(void*) noexcept nogil
        RF_StringType kind
        void* data
        int64_t length
        void* context

    ctypedef struct RF_Kwargs:
        void (*release_context)(void*) noexcept nogil
        void* context

    ctypedef struct RF_Error:
        void (*release_context)(void*) noexcept nogil
        void (*raise_error)(const RF_Error*) noexcept nogil
        void* context

    ctypedef union Cached:  # it has no name in the header, and is never named in C
        Success (*f64)(
            const RF_ScorerFunc*, const RF_String*, int64_t, double, double, double*, RF_Error*
        ) noexcept nogil
        Success (*sizet)(
            const RF_ScorerFunc*, const RF_String*, int64_t, size_t, size_t, size_t*, RF_Error*
        ) noexcept nogil

    ctypedef struct RF_ScorerFunc:
        void (*release_context)(void*) noexcept nogil
        Cached call
        void* context

    ctypedef union RF_UncachedScorerFunc:
        Success (*f64)(
            const RF_String*, const RF_String*, const RF_Kwargs*, double, double, double*, RF_Error*
        ) noexcept nogil
        Success (*sizet)(
            const RF_String*, const RF_String*, const RF_Kwargs*, size_t, size_t, size_t*, RF_Error*
        ) noexcept nogil

    ctypedef struct RF_ScorerFlags:
        uint32_t flags

    ctypedef struct RF_Scorer:
        uint32_t version
        Success (*kwargs_init)(RF_Kwargs*, PyObject*) noexcept nogil
        Success (*get_scorer_flags)(const RF_Kwargs*, RF_ScorerFlags*) noexcept nogil
        Success (*scorer_func_init)(
            RF_ScorerFunc*, const RF_Kwargs*, int64_t, const RF_String*, RF_Error*
        ) noexcept nogil
        RF_UncachedScorerFunc uncached_scorer_func
        RF_ScorerFlags scorer_flags


cdef struct Text:  # a borrowed string, with no terminator
    const uint32_t* letters
    int length


cdef class Metric:
    cdef object function  # which owns `scorer`
    cdef const RF_Scorer* scorer
    cdef RF_Kwargs settings  # the scorer's defaults, released with the object

    # `ready` is NULL, or what `prepare` made of the string a.
    cdef int distance(self, Text a, Text b, const RF_ScorerFunc* ready, int most) except -1 nogil
    cdef double similarity(self, Text a, Text b, const RF_ScorerFunc* ready, double least) except -1 nogil
    cdef int prepare(self, Text a, RF_ScorerFunc* ready) except -1 nogil


cdef inline void release_scorer(RF_ScorerFunc* ready) noexcept nogil:
    if ready.release_context != NULL:
        ready.release_context(ready.context)
