"""What every linker does: take lists, and give capture tables."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from linkcr._sampling import seed_sequence
from linkcr._warnings import warn
from linkcr.linkage._posterior import LinkagePosterior
from linkcr.records import Lists, collect_lists
from linkcr.tables import CaptureTables

MAX_LISTS = 16


class Linker(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer from lists to one capture table for each posterior draw."""

    source: Hashable | None
    random_state: Any

    @abstractmethod
    def _choose_fields(self, lists: Lists) -> Any:
        """The checked or inferred fields, which become `fields_`."""

    @abstractmethod
    def _sample(self, lists: Lists, fields: Any, seed: np.random.SeedSequence) -> LinkagePosterior:
        """Draw from the posterior, without changing the estimator. `fit` raises the result's `warnings`."""

    def fit(self, X: Any, y: None = None, *, source: Hashable | None = None) -> Self:
        """Link the lists.

        Parameters
        ----------
        X : mapping of list name to data frame, sequence of data frames, or one data frame
        y : None
            Ignored.
        source : str, optional
            For one frame that stacks several lists, the column that names each row's list. It overrides the
            linker's own `source`.
        """
        source = self.source if source is None else source
        lists = collect_lists(X, source)
        if len(lists.names) > MAX_LISTS:
            raise ValueError(
                f"There are {len(lists.names)} lists, and a capture table has a cell for every combination of them. "
                f"Merge similar lists until there are at most {MAX_LISTS}."
            )
        fields = self._choose_fields(lists)
        posterior = self._sample(lists, fields, seed_sequence(self.random_state))
        for message in posterior.warnings:
            warn(message)
        labels, fingerprint = posterior.point_estimate(), lists.fingerprint()
        self.fields_, self.posterior_, self.labels_ = fields, posterior, labels
        self._fitted_source, self._fingerprint = source, fingerprint
        return self

    def transform(self, X: Any) -> CaptureTables:
        """The capture tables of the lists given to `fit`. Any other data are refused."""
        check_is_fitted(self)
        if collect_lists(X, self._fitted_source).fingerprint() != self._fingerprint:
            raise ValueError(
                "These are not the lists that were fitted. A linkage holds for its own lists alone: call fit."
            )
        return self.posterior_.tables()

    def fit_transform(self, X: Any, y: None = None, **fit_params: Any) -> CaptureTables:
        """Link the lists, and return their capture tables."""
        return self.fit(X, y, **fit_params).posterior_.tables()
