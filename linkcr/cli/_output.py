"""What --out writes."""

import json
from argparse import Namespace
from functools import partial

import pandas as pd

import linkcr
from linkcr._utils.extras import require
from linkcr.cli._commands import DEMO_COVERAGE, Analysis
from linkcr.cli._findings import Findings
from linkcr.cli._folder import GROUPS, LINKAGE, RECORDS, REPORT, REVIEW, SIZE, SUMMARY, TABLES, Folder
from linkcr.cli._models import BAYESIAN, name_size_model, option
from linkcr.cli._provenance import input_paths, provenance
from linkcr.cli._records import records_table
from linkcr.cli._review import protect_marks, review_table
from linkcr.cli._spreadsheet import write_csv
from linkcr.cli.report._contents import make_report

_REVIEW_PAIRS = 100
_DEMO_LISTS = {name: f"lists/{name}.csv" for name in DEMO_COVERAGE}
_OF_LINKING = (REPORT, RECORDS, REVIEW, SUMMARY, LINKAGE, TABLES, SIZE)
_FILES: dict[str, tuple[str, ...]] = {
    "estimate": _OF_LINKING,
    "demo": (*_OF_LINKING, *_DEMO_LISTS.values()),
    "size": (REPORT, SUMMARY, SIZE),
}


def prepare_folder(args: Namespace) -> Folder:
    for module in ("jinja2", "matplotlib"):
        require(module, extra="plot", purpose="The report of --out")
    names = _FILES[args.command.__name__] + (GROUPS,) * _claims_groups(args)
    folder = Folder(args.out, names, input_paths(args), overwrite=bool(args.overwrite))
    if args.overwrite and REVIEW in names:
        protect_marks(folder.path / REVIEW, option(args, "--reviewed") or ())
    return folder


def _claims_groups(args: Namespace) -> bool:
    """Whether this run may write the groups, or an earlier one did. Any other file of that name is the user's own."""
    uses_saved_covariates = args.command.__name__ == "size" and name_size_model(args, "") in (BAYESIAN, "logistic")
    if option(args, "--covariate") or uses_saved_covariates:
        return True
    try:
        return bool(json.loads((args.out.expanduser() / SUMMARY).read_bytes())["groups"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_output(run: Analysis, findings: Findings, folder: Folder) -> list[str]:
    """Draft the remaining files, the costliest first, and return the paths that they all will have."""
    if run.size is not None:
        linkcr.save(run.size, folder.draft(SIZE))
    summary = findings | provenance(run, folder.digests)
    del summary["output"]
    folder.draft(SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    if findings["groups"]:
        write_csv(_groups_table(findings["groups"]), folder.draft(GROUPS))
    review = None
    if run.linker is not None:
        linkage = run.linker.posterior_
        n_new = _REVIEW_PAIRS if run.args.review_pairs is None else run.args.review_pairs
        folder.begin(RECORDS, lambda path: write_csv(records_table(linkage, run.linker.labels_, run.frames), path))
        make_review = partial(review_table, linkage, run.frames, run.kinds, run.verdicts, n_new)
        review = make_review() if run.args.personal_data else None  # only then does the report wait for it
        folder.begin(REVIEW, lambda path: write_csv(make_review() if review is None else review, path))
    if run.truth is not None:
        for name, frame in run.frames.items():
            write_csv(frame, folder.draft(_DEMO_LISTS[name]))
    page = make_report(run, summary, review, folder.drafted())
    folder.draft(REPORT).write_text(page, encoding="utf-8", errors="backslashreplace")
    return [str(run.args.out / name) for name in folder.drafted()]


def _groups_table(groups: list[Findings]) -> pd.DataFrame:
    rows = [
        [own["covariate"], own["value"], own["listed"], own["size"]["median"], *own["size"]["interval"]]
        for own in groups
    ]
    table = pd.DataFrame(rows, columns=["covariate", "value", "listed", "estimate", "lower", "upper"]).convert_dtypes()
    return table.assign(unlisted=(table.estimate - table.listed).clip(lower=0))
