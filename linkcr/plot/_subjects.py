"""Finding what to draw in a result, a fitted estimator or a pipeline."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.size import Estimate, SizePosterior


def find(subject: Any, kind: Any, wanted: str) -> Any:
    """The first thing of this `kind` in `subject`, looking from a pipeline's last step back."""
    steps = [step for _, step in reversed(subject.steps)] if isinstance(subject, Pipeline) else [subject]
    for step in steps:
        if isinstance(step, BaseEstimator) and hasattr(step, "fit"):
            check_is_fitted(step)
        result = getattr(step, "posterior_", getattr(step, "estimate_", step))
        held = (result.size, result.tables()) if isinstance(result, LinkagePosterior) else ()
        for found in (step, result, *held):
            if isinstance(found, kind):
                return found
    raise TypeError(f"This plot needs {wanted}; got {type(subject).__name__}.")


def find_linkage(subject: Any) -> LinkagePosterior:
    return find(subject, LinkagePosterior, "a LinkagePosterior or a fitted linker")


def find_size(subject: Any) -> SizePosterior | Estimate:
    wanted = "a population size: a SizePosterior, an Estimate, or a fitted model that has one"
    return find(subject, SizePosterior | Estimate, wanted)
