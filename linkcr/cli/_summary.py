"""The findings in plain words, for a reader who is no statistician."""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from linkcr._mcmc.sampling import MAX_R_HAT
from linkcr._population import VARIANCE_SOURCES
from linkcr._utils.messages import compose
from linkcr._utils.warnings import Kind, kind_of
from linkcr.cli._findings import Findings
from linkcr.cli._models import BAYESIAN

_WIDTH = 100
_SHOWN_OVERLAPS = 15
_SHOWN_STRATA = 10
_SHOWN_GROUPS = 20


def summarise(findings: Findings) -> str:
    parts = (
        _opening,
        _truth,
        _groups,
        _lists,
        _overlaps,
        _strata,
        _fields,
        _variance,
        _assumptions,
        _warnings,
        _provenance,
    )
    paragraphs = ("\n".join(map(_wrap, part(findings))) for part in parts)
    return "\n\n".join(filter(None, paragraphs))


def _wrap(line: str) -> str:
    if kind_of(line) in (Kind.FILLER, Kind.UNREADABLE):  # their flags are to be pasted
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


def answer(findings: Findings) -> Iterator[str]:
    """The headline, and then what qualifies it."""
    size, listed = findings["size"], findings["listed"]
    median, (low, high) = size["median"], size["interval"]
    if findings["model"] is None:
        yield f"The list holds {_people(listed)}."
        yield "One list cannot give a population size: it cannot say how many people it missed. That takes two or more."
    elif "error" in findings:
        yield "These lists were linked, but the model cannot say how many people there are in all."
        yield f"The lists hold {_people(listed)}."
    elif high is None:
        yield "These lists cannot say how many people there are in all: the data give no upper bound."
        yield f"There are very probably at least {low:,}. The lists hold {_people(listed)}."
        yield from _dependence(findings)
    else:
        interval = "confidence interval" if "std_error" in size else "interval"
        yield f"There are about {median:,} people in all, listed or not (95% {interval} {low:,} to {high:,})."
        yield from (further := list(_dependence(findings)))
        if any(stratum["weight"] for stratum in findings["strata"]):
            yield f"That total weights each stratum. Unweighted, the lists hold {_people(listed)}."
        else:
            first = "by the first estimate " * (len(further) > 0 and findings["model"] != BAYESIAN)
            unlisted = max(median - listed["median"], 0)
            yield f"The lists hold {_people(listed)}, so {first}about {unlisted:,} are on none."


def _dependence(findings: Findings) -> Iterator[str]:
    if moved := findings["if_dependent"]:
        (one, first), (other, second) = ((own["odds_ratio"], size_in_brief(own)) for own in moved)
        yield (
            f"That takes the two lists to be independent, which they cannot show. If being on one multiplies the odds "
            f"of being on the other by {one:g}, there are about {first}; if by {other:g}, about {second}."
        )
    second_answer = findings["bayesian_loglinear"]
    if second_answer is None or (second_answer["size"] and not second_answer["quote"]):
        return
    if second_answer["size"] is None:
        yield compose(
            "There is no estimate that allows for dependence which the overlaps cannot show. ", second_answer["error"]
        )
    elif findings["model"] == BAYESIAN:
        yield "That allows for dependence between the lists which their overlaps cannot show, so quote it."
    else:
        median, (low, high) = second_answer["size"]["median"], second_answer["size"]["interval"]
        yield (
            f"Allowing for dependence between the lists which their overlaps cannot show, there are about {median:,} "
            f"(95% interval {low:,} to {high:,}). Quote this one, unless you know that the first model's assumptions "
            "hold."
        )


def size_in_brief(size: Findings) -> str:
    low, high = size["interval"]
    return f"at least {low:,}" if high is None else f"{size['median']:,} ({low:,} to {high:,})"


def overlap_rows(findings: Findings) -> list[tuple[int, str]]:
    """The largest overlaps by name, and the rest together."""
    cells = [(cell["median"], cell["lists"]) for cell in findings["overlaps"] if cell["median"]]
    shown = sorted(cells, reverse=True)[:_SHOWN_OVERLAPS]
    rows = [(n, " + ".join(lists) + " only" * (len(lists) == 1)) for n, lists in cells if (n, lists) in shown]
    if rest := [n for n, lists in cells if (n, lists) not in shown]:
        rows.append((sum(rest), f"other combinations ({len(rest)})"))
    return rows


def largest_groups(groups: list[Findings], most: int) -> list[Findings]:
    """The `most` groups with the most people listed, in their own order."""
    by_size = sorted(range(len(groups)), key=lambda k: -groups[k]["listed"])
    return [groups[k] for k in sorted(by_size[:most])]


def variance_rows(findings: Findings) -> Iterator[tuple[str, str]]:
    """Each source of uncertainty that the models allow for: its share, and its meaning."""
    shares = findings["size"]["variance_shares"]
    for source, meaning in VARIANCE_SOURCES.items() if shares else ():
        if source == "linkage" and findings["diagnostics"] is None and not shares[source]:
            continue  # a single table cannot show this share, which does not make it zero
        if source == "model" and not shares[source]:
            continue  # one model was assumed
        yield "<1%" if 0 < shares[source] < 0.005 else f"{shares[source]:.0%}", f"{source}: {meaning}"


def all_warnings(findings: Findings) -> list[str]:
    further = (findings["bayesian_loglinear"] or {}).get("warnings", ())
    return [
        *findings["warnings"],
        *(compose("For the estimate that allows for dependence: ", text) for text in further),
    ]


def _opening(findings: Findings) -> Iterator[str]:
    yield from answer(findings)
    if messages := all_warnings(findings):
        yield f"Read the warning{'s' * (len(messages) > 1)} below before you use these figures."


def _truth(findings: Findings) -> Iterator[str]:
    if truth := findings.get("truth"):
        yield "These lists are invented, with typing errors, gaps and duplicates, so the truth is known:"
        yield f"  {'':13}  {'truth':>6}  {'estimate':>8}  95% interval"
        for key, label in (("size", "people in all"), ("listed", "people listed")):
            figures = (findings[key]["median"], *findings[key]["interval"])
            median, low, high = ("unknown" if figure is None else f"{figure:,}" for figure in figures)
            yield f"  {label}  {truth[key]:6,}  {median:>8}  {low} to {high}"
        yield f"Of the links made, {truth['precision']:.1%} are right; of true links, {truth['recall']:.1%} were made."


def _groups(findings: Findings) -> Iterator[str]:
    for name, rows in groupby(findings["groups"], itemgetter("covariate")):
        groups = list(rows)
        shown = largest_groups(groups, _SHOWN_GROUPS)
        part = f" ({len(shown)} of its {len(groups):,} values)" if len(shown) < len(groups) else ""
        yield f"People listed by {name}{part}, and people in all:"
        yield from _table((group["listed"], f"{group['value']}: {size_in_brief(group['size'])}") for group in shown)


def _lists(findings: Findings) -> Iterator[str]:
    def label(entry: Findings) -> str:
        if entry["people"] is None:
            return f"{entry['name']} (linked, but left out of the count)"
        if entry["duplicates_allowed"]:
            return f"{entry['name']} (about {entry['people']:,} people)"
        return f"{entry['name']} (taken to be free of duplicates)"

    if findings["linker"] is None:
        yield "People on each list:"
        yield from _table((entry["people"], entry["name"]) for entry in findings["lists"])
    else:
        yield "Records:"
        yield from _table((entry["records"], label(entry)) for entry in findings["lists"])


def _overlaps(findings: Findings) -> Iterator[str]:
    if findings["model"] is not None:
        yield "How the lists overlap (people on these lists and no other):"
        yield from _table(overlap_rows(findings))


def _strata(findings: Findings) -> Iterator[str]:
    if strata := sorted(findings["strata"], key=lambda stratum: -stratum["listed"]["median"]):
        largest = f"the {_SHOWN_STRATA} largest of {len(strata):,} strata"
        yield f"People listed in {largest if len(strata) > _SHOWN_STRATA else 'each stratum'}, and people in all:"
        yield from _table(
            (stratum["listed"]["median"], f"{stratum['name']}: {size_in_brief(stratum['size'])}")
            for stratum in strata[:_SHOWN_STRATA]
        )


def _fields(findings: Findings) -> Iterator[str]:
    if findings["fields"]:
        yield f"Fields compared: {', '.join(f'{name} ({kind})' for name, kind in findings['fields'].items())}."
    if findings["fields_inferred"]:
        yield "They were inferred from the files. Check them, and choose your own with --field COLUMN=KIND."
    if findings["roles"]:
        roles = ", ".join(f"{name} ({role})" for name, role in findings["roles"].items())
        yield f"Their roles, which tell relatives from duplicates: {roles}. Change one with --role COLUMN=ROLE."
    yield from findings["habits"]


def _variance(findings: Findings) -> Iterator[str]:
    if rows := list(variance_rows(findings)):
        yield "Where the uncertainty comes from:"
        yield from (f"  {share:>4}  {meaning}" for share, meaning in rows)


def _assumptions(findings: Findings) -> Iterator[str]:
    yield f"Assumptions: {' '.join(findings['assumptions'])}"


def _warnings(findings: Findings) -> Iterator[str]:
    if messages := all_warnings(findings):
        yield "Warnings:"
        yield from (compose("  - ", message) for message in messages)


def _provenance(findings: Findings) -> Iterator[str]:
    check = findings["diagnostics"]
    if check and check["r_hat"] is not None:
        yield (
            f"Sampling check: R-hat {check['r_hat']:.2f} (should be under {MAX_R_HAT}), "
            f"{check['ess']:,.0f} effective draws from {check['draws']:,}."
        )
    repeat = "" if findings["seed"] is None else f" Repeat this run with --seed {findings['seed']}."
    yield f"linkcr {findings['version']}.{repeat}"
    if findings["output"]:
        report, *others = map(Path, findings["output"])
        beside = ", ".join(str(path.relative_to(report.parent)) for path in others)
        yield f"Open {report} in a browser. Beside it are {beside}."
