"""Whether two fits drew exactly the same."""

import numpy as np


def assert_same_draws(one, other):
    np.testing.assert_array_equal(one.labels_, other.labels_)
    one, other = one.posterior_, other.posterior_
    np.testing.assert_array_equal(one.tables().counts, other.tables().counts)
    np.testing.assert_equal(one.parameters, other.parameters)
    assert one.pairs().equals(other.pairs())
    assert (one.warnings, one.missed_share) == (other.warnings, other.missed_share)
