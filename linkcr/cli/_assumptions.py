"""What a run's answer rests on, and what follows if that is untrue."""

from collections.abc import Iterator

from linkcr.cli._commands import Analysis
from linkcr.cli._models import BAYESIAN, JOINT, LINKERS, SIZE_MODELS, option

_LINK_ERRORS = "A missed link makes the number too high, and a false link makes it too low."


def assumptions(run: Analysis) -> Iterator[tuple[str, str]]:
    """Each assumption, with the consequence of its failure."""
    yield from _about_links(run)
    if run.model is not None:
        yield (
            "The lists cover one population, and anyone in it could be listed.",
            "People whom no list could ever reach are not counted. Records from outside the place, period or "
            "definition make the number too high.",
        )
        yield (
            _dependence(run, run.model),
            "If the same people tend to be listed everywhere, beyond what this allows, the number is too low. If being "
            "on one list keeps people off another, it is too high. The lists alone cannot rule out either.",
        )
    if run.model == JOINT and run.duplicates:
        yield (
            "A duplicate within a list is a fresh encounter with that person, and no clerical copy.",
            "Clerical copies make the number too low.",
        )
    if groups := getattr(run.size, "_groups", None):
        yield (
            f"A person who lacks a value of {' or '.join(groups)} is like the others on the same lists, and where a "
            "person's records disagree, each is as likely to be right.",
            "Values that are missing or wrong for one kind of person move people between the groups.",
        )
    if shares := option(run.args, "--out-of-scope"):
        yield (
            f"The stated share of {' and of '.join(shares)} is outside the population, and on no other list.",
            "If the share is larger, the number is too high.",
        )
    if run.tables.by_stratum:
        yield "Each person belongs to one stratum, on every list.", "Someone filed under two strata is counted twice."
    if run.tables.weights:
        yield (
            "The weighted strata stand for the whole population.",
            "The interval leaves out the chance in which strata were sampled.",
        )


def _about_links(run: Analysis) -> Iterator[tuple[str, str]]:
    if run.linker is not None:
        yield LINKERS[run.args.linker].assumptions, _LINK_ERRORS
    if run.model == "ding-fienberg":
        yield "The rates of missed and false links are right.", "The correction is only as good as those rates."
    elif len(run.tables) == 1:
        links, effect = ("The table's links", f" {_LINK_ERRORS}") if run.linker is None else ("The links made", "")
        yield f"{links} are right.", f"The interval allows for no errors in them.{effect}"
    elif run.linker is None:
        yield "The tables are draws from a sound linkage.", _LINK_ERRORS
    if clean := [name for name in run.frames if name not in run.duplicates]:
        which = "one list" if len(clean) == len(run.frames) else " or on ".join(clean)
        yield f"Nobody is twice on {which}.", "Each duplicate counts as another person, so the number is too high."
    if n_pairs := len(run.verdicts.same) + len(run.verdicts.different):
        yield f"The verdicts on {n_pairs:,} reviewed pair(s) are right.", "They are taken as certain."


def assumes_independence(run: Analysis) -> bool:
    """Whether the size model takes two lists to be independent, at least within each group."""
    return run.model != "latent-class" and not option(run.args, "--odds-ratio") and not option(run.args, "--loglinear")


def _dependence(run: Analysis, model: str) -> str:
    if given := option(run.args, "--odds-ratio"):
        terms = given.items() if isinstance(given, dict) else [(run.tables.lists, given)]
        stated = (
            f"the {'odds ratio' if len(lists) == 2 else 'interaction'} of {' and '.join(lists)} is "
            + (f"between {ratio[0]:g} and {ratio[1]:g}" if isinstance(ratio, tuple) else f"{ratio:g}")
            for lists, ratio in terms
        )
        return f"As stated, {', and '.join(stated)}."
    if groups := option(run.args, "--dependent"):
        return f"Only these lists depend on each other directly: {'; '.join(map(' and '.join, groups))}."
    if option(run.args, "--loglinear") and run.size_model is not None:
        how = f"the log-linear model {getattr(run.size_model, 'model_', run.args.loglinear)}"
        if (criterion := run.args.loglinear.upper()) in ("AIC", "BIC"):
            how = f"{how}, chosen by {criterion}" if hasattr(run.size_model, "model_") else "each stratum's best model"
        return f"The chances of being listed follow {how}."
    if model not in ("graphical", BAYESIAN) or len(run.tables.lists) > 2:
        return SIZE_MODELS[model].assumptions
    independent = SIZE_MODELS["independence"].assumptions
    return (
        f"Within each group, {independent[0].lower()}{independent[1:]}"
        if getattr(run.size, "_groups", None)
        else independent
    )
