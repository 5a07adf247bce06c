"""Settings for all the tests."""

import warnings

import pytest

from linkcr._utils.warnings import LinkcrWarning

pytest.register_assert_rewrite("helpers")


@pytest.fixture
def lenient():
    """For a module in which the package's warnings are errors, as a mark on one test cannot undo that."""
    with warnings.catch_warnings(action="ignore", category=LinkcrWarning):
        yield
