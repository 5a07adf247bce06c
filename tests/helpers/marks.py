"""Any warning of ours fails a test, unless the test expects it or is marked as allowing its class."""

import pytest


def allows(*classes):
    return pytest.mark.filterwarnings(*(f"ignore::linkcr.{name}Warning" for name in classes))
