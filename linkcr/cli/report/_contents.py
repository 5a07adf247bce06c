"""What goes into report.html."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import linkcr
from linkcr.cli._assumptions import assumptions
from linkcr.cli._commands import Analysis
from linkcr.cli._findings import Findings
from linkcr.cli._folder import GROUPS, LINKAGE, RECORDS, REVIEW, SIZE, SUMMARY, TABLES
from linkcr.cli._headers import doubtful_headers
from linkcr.cli._models import BAYESIAN, JOINT, option
from linkcr.cli._provenance import folder_for_repeat, input_paths, repeat_words
from linkcr.cli._summary import all_warnings, answer, overlap_rows, size_in_brief, variance_rows
from linkcr.cli.report._checks import check_linkage
from linkcr.cli.report._page import render
from linkcr.cli.report._pictures import draw
from linkcr.cli.report._privacy import Censor, NoCensor
from linkcr.cli.report._size_checks import FEWEST_SHOWN, held_out, shown_groups
from linkcr.plot._groups import draw_groups
from linkcr.size import BayesianLogLinear, NoEstimateError

_SHOWN_STRATA, _SHOWN_PAIRS, _SHOWN_GRAPHS = 50, 10, 7  # three lists have seven graphs
_MOST_LISTS_TO_VARY, _BRIEF_DRAWS, _BRIEF_TABLES = 5, 500, 50  # the picture of the dependence takes seven fits
_CONTENTS = {
    GROUPS: "The people listed and unlisted in every group, however small. A small group can point to a person.",
    RECORDS: "Every record with its entity, the best guess at its person, and the probability that this person has "
    "exactly those records. Personal data.",
    REVIEW: "The pairs most worth a look. Write same or different under verdict, and run the command again with "
    "--reviewed, a new --out and the default linker. Personal data.",
    SUMMARY: "These figures, for programs. It names every group, and its warnings may quote values from the lists.",
    LINKAGE: "The draws of who is who, by record number, for linkcr.load.",
    TABLES: "The overlaps in each draw, for linkcr size. Counts, the names of lists and strata, and the values of "
    "any covariates, which together can point to a person.",
    SIZE: "The population size, for linkcr.load.",
}


def make_report(run: Analysis, found: Findings, review: pd.DataFrame | None, written: Sequence[str]) -> str:
    """`found` holds the findings and the provenance. Text from it that may be personal goes through the censor."""
    personal = bool(run.args.personal_data)
    censor = NoCensor() if personal else _make_censor(run)
    strata = sorted(enumerate(found["strata"], start=1), key=lambda item: -item[1]["listed"]["median"])
    warnings = [censor.message(text) for text in all_warnings(found)]
    labels = None if run.linker is None else run.linker.labels_
    return render(
        found=found,
        personal=personal,
        answer=[censor.message(line) for line in answer(found)],
        has_two_estimates=found["model"] != BAYESIAN and bool((found["bayesian_loglinear"] or {}).get("quote")),
        error=censor.message(found.get("error", "")),
        assumptions=list(assumptions(run)),
        warnings=warnings,
        is_censored=warnings != all_warnings(found),
        divisions=[
            (own._replace(name=censor.name(own.name)), picture)
            for own, picture in _groups_with_pictures(run, found, censor)
        ],
        fewest_shown=FEWEST_SHOWN,
        held_out=held_out(run),
        checks=[] if run.linkage is None else list(check_linkage(run.linkage, found["diagnostics"], labels)),
        variance_shares=list(variance_rows(found)),
        overlaps=overlap_rows(found),
        strata=[
            stratum | {"name": censor.stratum(stratum["name"], number), "size": size_in_brief(stratum["size"])}
            for number, stratum in strata[:_SHOWN_STRATA]
        ],
        fields=[(censor.name(name), kind) for name, kind in found["fields"].items()],
        roles=[(censor.name(name), role) for name, role in found["roles"].items()],
        habits=[censor.message(text) for text in found["habits"]],
        pairs=_first_pairs(review) if personal and review is not None and len(review) else None,
        pictures=dict(_pictures(run, found, censor)),
        command=censor.command(repeat_words(run)),
        is_command_whole=censor.command(repeat_words(run)) == shlex.join(repeat_words(run)),
        methods=list(_methods(run)),
        inputs=[(censor.path(entry["file"]), entry["sha256"]) for entry in found["inputs"]],
        outputs=[(name, _CONTENTS.get(name, "An invented list.")) for name in written],
    )


def _make_censor(run: Analysis) -> Censor:
    args, names = run.args, [*run.tables.lists, *run.frames]
    names += [column for column, _ in getattr(args, "field", ())]
    secrets = doubtful_headers(args, run.frames)
    names += [header for frame in run.frames.values() for header in frame.columns if header not in secrets]
    names += filter(None, [option(args, "--strata"), *run.tables.covariates])

    shown = {path: path.name or "." for path in (*input_paths(args), args.out, option(args, "--checkpoint")) if path}
    # Lists whose files have one name keep the folders that tell them apart, which are part of their own names.
    shown |= {
        source.path: name.rpartition("/")[0] + "/" + source.path.name
        for name, source in run.sources.items()
        if "/" in name
    }
    shown[folder_for_repeat(args.out)] = folder_for_repeat(args.out).name
    spellings = {str(spelling): short for path, short in shown.items() for spelling in (path, path.expanduser())}
    typed = (word.partition("=")[2] if word.startswith("--") else word for word in args.words)
    return Censor(
        names, secrets, spellings | {word: shown[Path(word)] for word in typed if word and Path(word) in shown}
    )


def _groups_with_pictures(
    run: Analysis, found: Findings, censor: Censor | NoCensor
) -> Iterator[tuple[Any, str | None]]:
    for own in shown_groups(run, found, isinstance(censor, NoCensor)):
        figures = {row["value"]: row["figures"] for row in own.rows}
        yield own, draw(draw_groups, figures, 1.3 + 0.3 * len(figures), bare=True, column="") if figures else None


def _pictures(run: Analysis, found: Findings, censor: Censor | NoCensor) -> Iterator[tuple[str, str]]:
    plot = linkcr.plot
    if found["size"]["interval"][1] is not None:  # otherwise its shape is the prior's
        # The picture's title is left out, since the page gives the same figures and may round them differently.
        yield "size", draw(plot.size, run.size, 1.8 if "std_error" in found["size"] else 3.2, bare=True)
    if _shows_dependence(run, found):
        model = BayesianLogLinear(random_state=run.seed, n_draws=_BRIEF_DRAWS, max_tables=_BRIEF_TABLES, verbose=False)
        model.set_params(out_of_scope=option(run.args, "--out-of-scope"))
        with suppress(NoEstimateError):
            yield "dependence", draw(partial(plot.dependence, model=model), run.tables, 3.4)
    if found["diagnostics"] is not None:
        yield "traces", draw(plot.traces, run.linkage, 2.8)
    if (n_graphs := len(getattr(run.size_model, "graphs_", ()))) > 1:
        height = 1.6 + 0.28 * min(n_graphs, _SHOWN_GRAPHS + 1)
        yield "models", draw(plot.model_probabilities, run.size_model, height, top=_SHOWN_GRAPHS)
    # With strata, the weights are those of one stratum, which the picture names.
    if run.linker is not None and not run.tables.by_stratum and all(censor.name(name) == name for name in run.kinds):
        parameters = run.linker.posterior_.parameters
        if levels := [parameters[f"m[{name}]"].shape[-1] for name in run.kinds if f"m[{name}]" in parameters]:
            height = 1.6 + 0.18 * (sum(levels) + len(levels))
            yield "weights", draw(plot.match_weights, run.linker, height)


def _shows_dependence(run: Analysis, found: Findings) -> bool:
    """Whether to draw the size against the dependence. Its fits must be quick, and comparable with the answer."""
    tables = run.tables
    is_plain = not (tables.by_stratum or tables.covariates) and run.model != "ding-fienberg"
    return is_plain and 2 <= len(tables.lists) <= _MOST_LISTS_TO_VARY and found["size"]["interval"][1] is not None


def _methods(run: Analysis) -> Iterator[tuple[str, str]]:
    if run.linker is not None:
        yield "Linker", f"{run.args.linker} (linkcr.{type(run.linker).__name__})"
    if run.model == JOINT:
        yield "Size model", "joint: inferred along with the links"
    elif run.size_model is not None:
        interval = f"; interval: {run.size.method}" if hasattr(run.size, "method") else ""
        yield "Size model", f"{run.model} (linkcr.{type(run.size_model).__name__}){interval}"
    if run.second_answer and run.second_answer.model not in (None, run.size_model):
        yield "Allowing for dependence", f"{BAYESIAN} (linkcr.BayesianLogLinear)"


def _first_pairs(review: pd.DataFrame) -> dict[str, Any]:
    first = review.head(_SHOWN_PAIRS).astype(object).where(review.notna(), "")
    headers = [header.removesuffix("_1") for header in first if header.endswith("_1")]
    one, other = (first[[f"{header}_{side}" for header in headers]].to_numpy().tolist() for side in (1, 2))
    return {"headers": headers, "rows": list(zip(map("{:.0%}".format, first.probability), one, other, strict=True))}
