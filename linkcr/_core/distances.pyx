"""Edit distances and the Jaro-Winkler similarity, from RapidFuzz's scorers through its C API and without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.ref cimport PyObject


cdef class Metric:
    """One of `rapidfuzz.distance`'s functions at its default settings: a count of edits, or else a similarity."""

    def __init__(self, function, bint counts_edits):
        capsule = getattr(function, "_RF_Scorer", None)
        if type(capsule).__name__ != "PyCapsule":
            raise ImportError(
                "linkcr needs RapidFuzz's compiled scorers, and this installation has none. Reinstall rapidfuzz, and "
                "leave RAPIDFUZZ_IMPLEMENTATION unset."
            )
        self.function = function
        self.scorer = <const RF_Scorer*> PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        # The version is the first member in every version, and nothing else may be read until it is known.
        if self.scorer.version != SCORER_STRUCT_VERSION:
            raise ImportError(
                f"linkcr was built for version {SCORER_STRUCT_VERSION} of RapidFuzz's scorers, but the installed "
                f"RapidFuzz has version {self.scorer.version}. Install rapidfuzz>=4,<5."
            )
        cdef RF_ScorerFlags found = self.scorer.scorer_flags
        defaults = {}
        if self.scorer.kwargs_init != NULL:
            _check_setup(self.scorer.kwargs_init(&self.settings, <PyObject*> defaults))
        if self.scorer.get_scorer_flags != NULL:
            _check_setup(self.scorer.get_scorer_flags(&self.settings, &found))
        wanted = RF_SCORER_FLAG_RESULT_SIZE_T if counts_edits else RF_SCORER_FLAG_RESULT_F64
        if not found.flags & wanted or self.scorer.scorer_func_init == NULL:
            raise ImportError(f"RapidFuzz's {function!r} is not the kind of scorer that linkcr was built for.")

    def __dealloc__(self):
        if self.settings.release_context != NULL:
            self.settings.release_context(self.settings.context)

    cdef int distance(self, Text a, Text b, const RF_ScorerFunc* ready, int most) except -1 nogil:
        """The number of edits, or most + 1 if it is more."""
        cdef RF_String one = _string(a), other = _string(b)
        cdef RF_Error error
        cdef size_t edits = 0
        cdef bint done
        if ready != NULL:
            done = ready.call.sizet(ready, &other, 1, most, most, &edits, &error)
        else:
            done = self.scorer.uncached_scorer_func.sizet(&one, &other, &self.settings, most, most, &edits, &error)
        _check(done, &error)
        return <int> edits

    cdef double similarity(self, Text a, Text b, const RF_ScorerFunc* ready, double least) except -1 nogil:
        """The similarity, or 0 if it is below `least`."""
        cdef RF_String one = _string(a), other = _string(b)
        cdef RF_Error error
        cdef double score = 0
        cdef bint done
        if ready != NULL:
            done = ready.call.f64(ready, &other, 1, least, least, &score, &error)
        else:
            done = self.scorer.uncached_scorer_func.f64(&one, &other, &self.settings, least, least, &score, &error)
        _check(done, &error)
        return score

    cdef int prepare(self, Text a, RF_ScorerFunc* ready) except -1 nogil:
        """For a string that is about to meet many. The caller must `release_scorer` it."""
        cdef RF_String one = _string(a)
        cdef RF_Error error
        return _check(self.scorer.scorer_func_init(ready, &self.settings, 1, &one, &error), &error)


cdef inline RF_String _string(Text text) noexcept nogil:
    return RF_String(NULL, RF_UINT32, <void*> text.letters, text.length, NULL)


cdef int _check_setup(bint succeeded) except? -1:
    return 0 if succeeded else -1  # RapidFuzz has set the exception


cdef inline int _check(bint succeeded, RF_Error* error) except -1 nogil:
    if succeeded:
        return 0
    with gil:
        error.raise_error(error)
        if error.release_context != NULL:
            error.release_context(error.context)
        return _check_setup(False)
