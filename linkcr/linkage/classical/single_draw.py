"""One decided linkage, in the form of a posterior with a single draw."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from linkcr._utils.messages import compose, either
from linkcr._utils.validation import check_number
from linkcr.linkage._strata import Strata, merge_strata
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists


class SingleDraw(LinkagePosterior):
    """The linkage that thresholds give. Nothing was sampled, so there are no chains to doubt."""

    def __init__(self, *arguments: Any, decisions: pd.DataFrame, rates: Any = None, **options: Any) -> None:
        self._pairs, self._rates = decisions, rates  # the linker's `pairs_` and `error_rates_`; files lack the latter
        super().__init__(*arguments, **options)

    @classmethod
    def join(cls, parts: Sequence[Any], strata: Strata, lists: Lists) -> LinkagePosterior:
        """The strata's linkages as one, with their decisions."""
        decisions = pd.concat(
            part._pairs.assign(left=records[part._pairs.left], right=records[part._pairs.right])
            for part, records in zip(parts, strata.records, strict=True)
        )
        counted = parts[: len(strata.names)]
        rates, link_errors = pd.DataFrame([part._rates for part in counted], list(strata.names)), None
        if "alpha" in rates:
            alpha, false = rates[["alpha", "false_links"]].to_numpy().T
            true = np.array([part.tables().counts[0, 3] for part in counted]) - false
            matches = (true[alpha > 0] / alpha[alpha > 0]).sum()
            link_errors = (min(float(true.sum() / matches), 1.0) if matches else 1.0, float(false.sum()))
        return merge_strata(parts, strata, lists, partial(cls, decisions=decisions, rates=rates), link_errors)

    def pairs(self, min_probability: float = 0.0) -> pd.DataFrame:
        """The pairs linked or left for review, as ``left``, ``right`` and the mixture's ``probability``."""
        check_number("min_probability", min_probability, 0, 1)
        pairs = self._pairs[(self._pairs.decision != "displaced") & (self._pairs.probability >= min_probability)]
        return pairs[["left", "right", "probability"]].sort_values(["left", "right"], ignore_index=True)

    def decide(self, *arguments: Any, **costs: Any) -> NoReturn:
        """Refused: a single draw would promise no errors."""
        raise ValueError(
            compose(
                either("FellegiSunter(method='em')", "--linker fellegi-sunter"),
                " has already decided, and one linkage cannot say what errors to expect. See its pairs_ and "
                "error_rates_, change its thresholds, or use method='gibbs'.",
            )
        )

    matching_sets = decide

    def _figures(self) -> list[str]:
        sizes, decided = np.bincount(self.source, minlength=len(self.lists)), self._pairs.decision.value_counts()
        by_list = ", ".join(f"{name} {size:,}" for name, size in zip(self.lists, sizes, strict=True))
        lines = [
            f"The {len(self.source):,} records ({by_list}) are taken to be of {self._tables.counts.sum():,} people.",
            f"Pairs linked: {decided['link']:,}. Left unlinked for review: {decided['review']:,}.",
        ]
        if self._uncounted:
            lines[0] += f" This leaves out the records without a stratum: {self._uncounted:,}."
        if self._tables.link_errors is not None:
            alpha, false = self._tables.link_errors
            lines.append(
                f"By the model, {alpha:.1%} of the matches are linked, and about {false:,.1f} links are false."
            )
        return lines

    def _chain_doubts(self) -> Iterator[str]:
        return iter(())
