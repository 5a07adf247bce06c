"""Settings for all the tests."""

import pytest

pytest.register_assert_rewrite("helpers")
