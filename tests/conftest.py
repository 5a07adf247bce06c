"""Settings for all the tests."""

import gc
import os

import pytest

# The tests run side by side, and idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("helpers")


def pytest_collection_finish():
    gc.freeze()  # otherwise each full collection walks through every imported library
