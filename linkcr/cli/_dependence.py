"""The second answer, which allows for the dependence between lists that the chosen model takes to be absent."""

from argparse import Namespace
from typing import Any, NamedTuple

from linkcr.cli._models import option
from linkcr.size import BayesianLogLinear
from linkcr.tables import CaptureTables

_MOST_CELLS = 30_000  # strata times patterns, beyond which the pooled fit takes minutes and the user must ask for it


class Allowing(NamedTuple):
    """A fitted model, or the reason that there is none."""

    model: BayesianLogLinear | None
    failure: str | None = None


def allow_for_dependence(args: Namespace, tables: CaptureTables, seed: int | None, chosen: Any) -> Allowing | None:
    """`BayesianLogLinear` on three or more lists, as --model would fit it. `chosen` is the run's own size model."""
    if len(tables.lists) < 3:
        return None
    if isinstance(chosen, BayesianLogLinear):
        return Allowing(chosen)
    if len(tables.by_stratum or ()) * 2 ** min(len(tables.lists), 10) > _MOST_CELLS:
        return Allowing(None, "With so many lists and strata it takes minutes: ask for --model bayesian-loglinear.")
    model = BayesianLogLinear(
        covariates=getattr(chosen, "covariates", ()),
        max_size=None if tables.by_stratum else option(args, "--max-size"),  # other models cap each stratum
        random_state=seed,
        verbose=args.progress,
    )
    if (size_prior := option(args, "--size-prior")) is not None:
        model.set_params(size_prior=size_prior)
    try:
        model._fit_quietly(tables)
    except ValueError as error:
        return Allowing(None, str(error))
    return Allowing(model)
