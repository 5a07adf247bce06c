"""The second answer, which allows for the dependence between lists that the chosen model takes to be absent."""

from argparse import Namespace
from typing import Any, NamedTuple

from linkcr._utils.messages import compose, message_of
from linkcr.cli._models import option
from linkcr.size import BayesianLogLinear, NoEstimateError
from linkcr.tables import CaptureTables

# The most work in one sweep, at which the fit takes about a quarter of a minute. A larger one must be asked for.
_MOST_WORK = 5e6


class SecondAnswer(NamedTuple):
    """A fitted model, or the reason that there is none."""

    model: BayesianLogLinear | None
    failure: str | None = None


def allow_for_dependence(args: Namespace, tables: CaptureTables, seed: int | None, chosen: Any) -> SecondAnswer | None:
    """`BayesianLogLinear` on three or more lists, as --model would fit it. `chosen` is the run's own size model."""
    if len(tables.lists) < 3:
        return None
    if isinstance(chosen, BayesianLogLinear):
        return SecondAnswer(chosen)
    model = BayesianLogLinear(
        covariates=getattr(chosen, "covariates", ()),
        max_size=None if tables.by_stratum else option(args, "--max-size"),  # other models cap each stratum
        random_state=seed,
        verbose=args.progress,
    )
    if (size_prior := option(args, "--size-prior")) is not None:
        model.set_params(size_prior=size_prior)
    model._most_work = _MOST_WORK
    try:
        model._fit_quietly(tables)
    except NoEstimateError as error:
        return SecondAnswer(None, compose(message_of(error), " Or ask for it with --model bayesian-loglinear."))
    except ValueError as error:  # such as a cap below the number listed, which a joint linker allows
        return SecondAnswer(None, message_of(error))
    return SecondAnswer(model)
