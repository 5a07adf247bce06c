"""The findings in plain words, for a reader who is no statistician."""

import textwrap
from collections.abc import Iterable, Iterator

from linkcr._sampling import MAX_R_HAT
from linkcr._size_posterior import _SOURCES
from linkcr.cli._findings import Findings
from linkcr.cli._models import LINKERS, SIZE_MODELS

_WIDTH = 100
_SHOWN_OVERLAPS = 15


def summarise(findings: Findings) -> str:
    parts = (_answer, _truth, _lists, _overlaps, _fields, _doubt, _assumptions, _warnings, _provenance)
    paragraphs = ("\n".join(map(_wrap, part(findings))) for part in parts)
    return "\n\n".join(filter(None, paragraphs))


def _wrap(line: str) -> str:
    if "--missing " in line:  # to be pasted
        return line
    indent = "    " if line.startswith(" ") else ""
    return textwrap.fill(line, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _table(rows: Iterable[tuple[int, str]]) -> list[str]:
    cells = [(f"{count:,}", label) for count, label in rows]
    width = max((len(count) for count, _ in cells), default=0)
    return [f"  {count:>{width}}  {label}" for count, label in cells]


def _people(spread: Findings) -> str:
    low, high = spread["interval"]
    count = f"{spread['median']:,} {'person' if spread['median'] == 1 else 'different people'}"
    return count if low == high else f"about {count} (95% interval {low:,} to {high:,})"


def _answer(findings: Findings) -> Iterator[str]:
    size, listed = findings["size"], findings["listed"]
    median, (low, high) = size["median"], size["interval"]
    if findings["model"] is None:
        yield f"The list holds {_people(listed)}."
        yield "One list cannot give a population size: it cannot say how many people it missed. That takes two or more."
    elif high is None:
        yield "These lists cannot say how many people there are in all: the data give no upper bound."
        yield f"There are very probably at least {low:,}. The lists hold {_people(listed)}."
    else:
        interval = "confidence interval" if "std_error" in size else "interval"
        yield f"There are about {median:,} people in all, listed or not (95% {interval} {low:,} to {high:,})."
        yield f"The lists hold {_people(listed)}, so about {max(median - listed['median'], 0):,} are on none."
    if findings["warnings"]:
        yield f"Read the warning{'s' * (len(findings['warnings']) > 1)} below before you use these figures."


def _truth(findings: Findings) -> Iterator[str]:
    if truth := findings.get("truth"):
        yield "These lists are invented, with typing errors, gaps and duplicates, so the truth is known:"
        yield f"  {'':13}  {'truth':>6}  {'estimate':>8}  95% interval"
        for key, label in (("size", "people in all"), ("listed", "people listed")):
            figures = (findings[key]["median"], *findings[key]["interval"])
            median, low, high = ("unknown" if figure is None else f"{figure:,}" for figure in figures)
            yield f"  {label}  {truth[key]:6,}  {median:>8}  {low} to {high}"
        yield f"Of the links made, {truth['precision']:.1%} are right; of true links, {truth['recall']:.1%} were made."


def _lists(findings: Findings) -> Iterator[str]:
    def label(entry: Findings) -> str:
        if entry["people"] is None:
            return f"{entry['name']} (linked, but left out of the count)"
        if entry["duplicates_allowed"]:
            return f"{entry['name']} (about {entry['people']:,} people)"
        return f"{entry['name']} (declared free of duplicates)"

    if findings["linker"] is None:
        yield "People on each list:"
        yield from _table((entry["people"], entry["name"]) for entry in findings["lists"])
    else:
        yield "Records:"
        yield from _table((entry["records"], label(entry)) for entry in findings["lists"])


def _overlaps(findings: Findings) -> Iterator[str]:
    if findings["model"] is None:
        return
    cells = [(cell["median"], cell["lists"]) for cell in findings["overlaps"] if cell["median"]]
    shown = sorted(cells, reverse=True)[:_SHOWN_OVERLAPS]
    rows = [(n, " + ".join(lists) + " only" * (len(lists) == 1)) for n, lists in cells if (n, lists) in shown]
    if rest := [n for n, lists in cells if (n, lists) not in shown]:
        rows.append((sum(rest), f"other combinations ({len(rest)})"))
    yield "How the lists overlap (people on these lists and no other):"
    yield from _table(rows)


def _fields(findings: Findings) -> Iterator[str]:
    if findings["fields"]:
        yield f"Fields compared: {', '.join(f'{name} ({kind})' for name, kind in findings['fields'].items())}."
    if findings["fields_inferred"]:
        yield "They were inferred from the files. Check them, and choose your own with --field COLUMN=KIND."


def _doubt(findings: Findings) -> Iterator[str]:
    if shares := findings["size"]["variance_shares"]:
        yield "Where the uncertainty comes from:"
        for source, meaning in _SOURCES.items():
            if source == "linkage" and findings["linker"] is None and not shares[source]:
                continue  # a table hides that doubt; it is not known to be zero
            if source == "model" and not shares[source]:
                continue  # one model was assumed
            share = "<1%" if 0 < shares[source] < 0.005 else f"{shares[source]:.0%}"
            yield f"  {share:>4}  {source}: {meaning}"


def _assumptions(findings: Findings) -> Iterator[str]:
    linker, model = findings["linker"], findings["model"]
    sentences = ["The table's links are right." if linker is None else LINKERS[linker].assumptions]
    if model is not None:
        sentences += [
            "The lists cover one population, and anyone in it could be listed.",
            SIZE_MODELS[model].assumptions,
        ]
    yield f"Assumptions: {' '.join(sentences)}"


def _warnings(findings: Findings) -> Iterator[str]:
    if findings["warnings"]:
        yield "Warnings:"
        yield from (f"  - {message}" for message in findings["warnings"])


def _provenance(findings: Findings) -> Iterator[str]:
    check = findings["diagnostics"]
    if check and check["r_hat"] is not None:
        yield (
            f"Sampling check: R-hat {check['r_hat']:.2f} (should be under {MAX_R_HAT}), "
            f"{check['ess']:,.0f} effective draws from {check['draws']:,}."
        )
    repeat = "" if findings["seed"] is None else f" Repeat this run with --seed {findings['seed']}."
    yield f"linkcr {findings['version']}.{repeat}"
