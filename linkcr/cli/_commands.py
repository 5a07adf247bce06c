"""The three commands. Each fits its models and returns them, and prints no result."""

import secrets
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone

import linkcr
from linkcr._utils.messages import hiding, message_of, printable
from linkcr._utils.warnings import collected_warnings, warn
from linkcr.cli import _inputs
from linkcr.cli._dependence import SecondAnswer, allow_for_dependence
from linkcr.cli._folder import LINKAGE, TABLES, Folder
from linkcr.cli._headers import doubtful_headers
from linkcr.cli._inputs import Source
from linkcr.cli._models import JOINT, choose_size_model, make_linker, make_size_model, name_size_model, option
from linkcr.cli._review import Verdicts, read_verdicts
from linkcr.datasets import SimulatedLists, make_lists
from linkcr.linkage._base import MAX_LISTS
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists, collect_lists
from linkcr.size import NoEstimateError
from linkcr.tables import CaptureTables

_DEMO_SIZE = 1000
DEMO_COVERAGE = {"police": 0.5, "hospital": 0.4, "shelter": 0.3}


@dataclass(frozen=True)
class Analysis:
    """All that a command worked out.

    `linker` is None for lists that came linked, and so is `linkage` unless it was saved. `model` names the size model,
    and is None for one list. `size` is that model's result, or None for the reason in `failure`. Three or more lists
    also get a `second_answer`, which allows for dependence between them.
    """

    args: Namespace
    tables: CaptureTables
    seed: int | None
    linker: Any = None
    linkage: LinkagePosterior | None = None
    model: str | None = None
    size_model: Any = None
    size: Any = None
    failure: str | None = None
    second_answer: SecondAnswer | None = None
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    duplicates: list[str] = field(default_factory=list)
    verdicts: Verdicts = field(default_factory=Verdicts)
    truth: SimulatedLists | None = None


def estimate(args: Namespace, folder: Folder | None) -> Analysis:
    sources, seed = _inputs.find_sources(args.files, args.sheet), _seed(args)
    duplicates = _inputs.lists_with_duplicates(args, sources)
    model = choose_size_model(args, sources, duplicates)
    linker = make_linker(args, model, duplicates, seed).set_params(
        weights=_inputs.choose_weights(args), covariates=args.covariate
    )
    if model is None and args.covariate:
        raise ValueError("--covariate divides a population size, which takes two or more lists.")
    size_model = None if model is None else make_size_model(args, model, seed)
    _check_size_settings(
        size_model, list(sources), knows_error_rates=args.linker == "fellegi-sunter" and not duplicates
    )

    with collected_warnings() as about_input:
        frames = _inputs.read_sources(args, sources)
        lists = collect_lists(frames)  # once, so that the fit finds the columns read
        kinds = _inputs.choose_kinds(args, frames, lists)
    linker.set_params(fields=_inputs.make_comparators(args, kinds, sources))
    if args.role:
        linker.set_params(roles=_inputs.choose_roles(args, kinds))
    verdicts = read_verdicts(args.reviewed, frames)
    if verdicts.same or verdicts.different:
        linker.set_params(known_same=verdicts.same or None, known_different=verdicts.different or None)
    with verdicts.explaining_conflicts(frames):
        run = _link(args, linker, frames, lists, folder, about_input)
    run = replace(run, sources=sources, kinds=kinds, duplicates=duplicates, verdicts=verdicts)
    return run if model is None else _with_size(run, model, size_model, folder)


def size(args: Namespace, folder: Folder | None) -> Analysis:
    sources, model = _inputs.find_sources([args.table], args.sheet), name_size_model(args, "graphical")
    size_model = make_size_model(args, model, seed := _seed(args))
    found = _read_saved(args) if args.table.suffix.lower() == ".linkcr" else _read_table(args, sources)
    linkage = found if isinstance(found, LinkagePosterior) else None
    if model == JOINT and (linkage is None or linkage.size is None or len(linkage.lists) < 2):
        raise ValueError(
            "--model joint needs the saved linkage of two or more lists, from a linker that infers the size. "
            f"{args.table} is not one."
        )
    for message in linkage.warnings if linkage else ():
        warn(message)
    tables = found.tables() if isinstance(found, LinkagePosterior) else found
    if args.covariate and args.table.suffix.lower() == ".linkcr":  # a file's own columns were chosen as it was read
        size_model.set_params(covariates=args.covariate)
    run = _with_size(Analysis(args, tables, seed, linkage=linkage, sources=sources), model, size_model, None)
    return run if run.second_answer or hasattr(size_model, "random_state") else replace(run, seed=None)


def demo(args: Namespace, folder: Folder | None) -> Analysis:
    seed, model, names = _seed(args), "graphical", list(DEMO_COVERAGE)
    data = make_lists(_DEMO_SIZE, coverage=DEMO_COVERAGE, random_state=seed)
    linker = make_linker(args, model, names, seed).set_params(fields=data.fields)
    run = _link(args, linker, data.lists, collect_lists(data.lists), folder)
    run = replace(run, kinds=data.fields, duplicates=names, truth=data)
    return _with_size(run, model, make_size_model(args, model, seed), folder)


def _seed(args: Namespace) -> int:
    if args.seed is not None:
        return int(args.seed)
    return 0 if option(args, "--checkpoint") else secrets.randbelow(10**6)  # a new seed could not resume


def _read_saved(args: Namespace) -> LinkagePosterior | CaptureTables:
    if args.encoding or args.sheet or args.rename:
        raise ValueError(f"--encoding, --sheet and --rename do not apply to a saved result such as {args.table}.")
    found = linkcr.load(Path(args.table).expanduser())
    if not isinstance(found, LinkagePosterior | CaptureTables):
        raise ValueError(f"{args.table} holds a population size. Give the capture tables or the linkage: {TABLES}.")
    return found


def _read_table(args: Namespace, sources: dict[str, Source]) -> CaptureTables:
    if len(sources) > 1:
        raise ValueError("A capture table is one sheet, but --sheet names several.")
    (frame,) = _inputs.read_sources(args, sources).values()
    return CaptureTables.from_frame(frame, args.list, args.covariate)


def _link(
    args: Namespace,
    linker: Any,
    frames: dict[str, pd.DataFrame],
    lists: Lists,
    folder: Folder | None,
    about_input: Sequence[str] = (),
) -> Analysis:
    if sys.stderr.isatty():
        n_records, fields = lists.n_records, ", ".join(linker.fields)
        print(printable(f"Linking {n_records:,} records...\nFields compared: {fields}."), file=sys.stderr)
    linkage = linker.fit(lists).posterior_._with_doubts(about_input)
    if hidden := doubtful_headers(args, frames):  # a later report from the saved linkage could not tell them
        doubts, habits = (tuple(hiding(text, hidden) for text in own) for own in (linkage.warnings, linkage.habits))
        linkage = linkage._replace(warnings=doubts, habits=habits)
    if folder is not None:  # saved at once, so that no later failure can lose the linkage
        folder.begin(LINKAGE, partial(linkcr.save, linkage))
        linkcr.save(linkage.tables(), folder.draft(TABLES))
    return Analysis(args, linkage.tables(), linker.random_state, linker, linkage, frames=frames)


def _with_size(run: Analysis, model: str, size_model: Any, folder: Folder | None) -> Analysis:
    """Add the population size. With a `folder` the linkage is worth writing even if there is none."""
    if size_model is None:
        assert run.linkage is not None
        second_answer = allow_for_dependence(run.args, run.tables, run.seed, None)
        return replace(run, model=model, size=run.linkage.size, second_answer=second_answer)
    try:
        size_model.fit(run.tables)
    except ValueError as error:
        if folder is None:
            raise
        return replace(run, model=model, failure=message_of(error))
    run = replace(run, tables=run.tables.select(size_model.lists_), model=model, size_model=size_model)
    return replace(
        run, size=size_model._result, second_answer=allow_for_dependence(run.args, run.tables, run.seed, size_model)
    )


def _check_size_settings(size_model: Any, names: list[str], *, knows_error_rates: bool) -> None:
    """Fit a table of one person, so that a wrong setting is refused before the long work and not after it.

    `knows_error_rates` says whether the linker will know its own error rates, given two lists.
    """
    if size_model is not None and len(names) <= MAX_LISTS:
        brief = {"n_chains": 1, "n_draws": 4, "n_warmup": 0, "verbose": False}
        model = clone(size_model).set_params(**{key: value for key, value in brief.items() if hasattr(size_model, key)})
        errors = (1.0, 0.0) if knows_error_rates and len(names) == 2 else None
        with warnings.catch_warnings(action="ignore"), suppress(NoEstimateError):
            model.fit(CaptureTables([0] * (2 ** len(names) - 1) + [1], names, link_errors=errors))
