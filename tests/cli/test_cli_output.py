"""The folder that --out writes, and the reviewed pairs that come back from it."""

import csv
import hashlib
import io
import json
import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linkcr
from linkcr import GraphicalModels, PartitionLinker
from linkcr.cli._spreadsheet import _as_cells, guard_formulas, remove_guards, write_csv

from helpers.command_line import BOTH, CLASSICAL, DATA, QUICK, WEAK, result, rewrite, run, summary_of

WRITTEN = [
    "linkage.linkcr",
    "records.csv",
    "report.html",
    "review.csv",
    "size.linkcr",
    "summary.json",
    "tables.linkcr",
]

pytestmark = pytest.mark.usefixtures("no_pictures")


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def contents(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def no_fit(monkeypatch):
    return lambda: monkeypatch.setattr(PartitionLinker, "fit", lambda *_: pytest.fail("the long work began"))


def test_the_folder_holds_the_records_and_results_that_repeat():
    found = result("estimate a.csv b.csv --draws 20 --warmup 10 --out o")
    assert sorted(os.listdir("o")) == sorted(Path(path).name for path in found["output"]) == WRITTEN
    records, linkage = read("o/records.csv"), linkcr.load("o/linkage.linkcr")
    assert list(records.columns[:4]) == ["list", "row", "entity", "probability"]
    for name, part in records.groupby("list"):
        assert part.row.astype(int).tolist() == list(range(1, len(part) + 1))
        assert part.iloc[:, 4:].to_numpy().tolist() == read(f"{name}.csv").to_numpy().tolist()
    assert records.entity.astype(int).tolist() == (linkage.point_estimate() + 1).tolist()
    assert linkcr.load("o/size.linkcr").median() == found["size"]["median"]
    for saved in ("tables", "linkage"):
        assert result(f"size o/{saved}.linkcr")["size"] == found["size"]
    assert "holds a population size" in run("size o/size.linkcr", 2)[1]

    summary = json.loads(Path("o/summary.json").read_text())
    assert summary["inputs"][0] == {"file": "a.csv", "sha256": hashlib.sha256(Path("a.csv").read_bytes()).hexdigest()}
    assert result(summary["command"].removeprefix("linkcr ") + " --overwrite") == found
    assert read("o/records.csv").equals(records)


def test_an_entitys_probability_is_its_share_of_the_draws():
    lists = DATA.lists | {"a": pd.concat([DATA.lists["a"], *[DATA.lists["a"].head(1)] * 120])}
    with pytest.warns((linkcr.InputWarning, linkcr.LinkageWarning, linkcr.ConvergenceWarning)):
        linker = PartitionLinker({"family": "name", "sex": "exact"}, n_draws=15, n_warmup=5, random_state=0).fit(lists)
    linkage, together = linker.posterior_, lambda labels: labels[:, None] == labels
    exact = [(together(linkage.labels(t)) == together(linker.labels_)).all(axis=1) for t in range(linkage.n_draws)]
    assert (linkage._original != np.arange(len(linker.labels_))).any()  # the stored draws leave some copies out
    assert len(np.unique(np.mean(exact, axis=0))) > 5
    assert linkage._entity_probabilities(linker.labels_) == pytest.approx(np.mean(exact, axis=0))


@pytest.mark.parametrize("cell", ["=1+1", "+34 600", "-2+3", "@A1", "\tx", "\rx", " =A1", "-", "'=x", "''-5", "-1-2"])
def test_a_formula_becomes_text_and_comes_back(cell):
    assert (guard_formulas(cell), remove_guards(guard_formulas(cell))) == (f"'{cell}", cell)


@pytest.mark.parametrize("cell", ["-5", "-0.25", "-1,5", "-1e-3", "'t Hart", "a=b", "007", ""])
def test_other_cells_are_left_alone(cell):
    assert guard_formulas(cell) == remove_guards(cell) == cell


@given(st.text("=+-@;,'\" \t\r\na1", max_size=12))
def test_no_way_of_splitting_an_export_gives_a_formula(cell):
    assert remove_guards(guard_formulas(cell)) == cell
    line = ",".join(_as_cells(["x", cell, "y"]))
    assert next(csv.reader(io.StringIO(line, newline=""))) == ["x", guard_formulas(cell), "y"]
    for delimiter in ";\t":
        found = [own for row in csv.reader(io.StringIO(line, newline=""), delimiter=delimiter) for own in row]
        assert not any(own.startswith(tuple("=+-@")) for own in found)


def test_formulas_and_clashing_headers_in_the_exports():
    rewrite("a", **{"=HEAD()": "=SUM(A1)", "Entity": "-7", "list": 'x,"y"\nz'})
    Path("a.csv").rename("@a.csv")
    run(f"{WEAK.replace('a.csv', '@a.csv')} --out o")
    first = read("o/records.csv").iloc[0]
    assert first[["list", "'=HEAD()", "Entity (input)", "list (input)"]].tolist() == [
        "'@a",
        "'=SUM(A1)",
        "-7",
        'x,"y"\nz',
    ]
    for name in ("records", "review"):
        with open(f"o/{name}.csv", encoding="utf-8-sig", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'=SUM(A1)" in cells
        assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"-7"}


def test_nothing_is_overwritten_unasked(earlier_output, no_fit):
    Path("o/mine.txt").write_text("kept")
    run(f"estimate a.csv {QUICK} --out o --overwrite")
    assert sorted(os.listdir("o")) == sorted({*WRITTEN, "mine.txt"} - {"size.linkcr"})
    no_fit()
    before = contents("o")
    Path("alias.csv").symlink_to("o/records.csv")
    assert "add --overwrite" in run(f"{BOTH} --out o", 2)[1]
    assert "which this run reads" in run("estimate a.csv alias.csv --out o --overwrite", 2)[1]
    assert contents("o") == before


def test_what_would_stop_the_writing_is_found_before_the_fit(no_fit, monkeypatch):
    no_fit()
    assert "a.csv is a file" in run(f"{BOTH} --out a.csv", 2)[1]
    assert "cannot write to" in run(f"{BOTH} --out a.csv/o", 2)[1]
    Path("taken/report.html").mkdir(parents=True)
    assert "in its place" in run(f"{BOTH} --out taken --overwrite", 2)[1]
    run("estimate a.csv absent.csv --out new/o", 2)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert "pip install jinja2" in run(f"{BOTH} --out new/o", 2)[1]
    assert not Path("new").exists()


def test_an_interruption_keeps_the_earlier_output_and_the_new_linkage(earlier_output, monkeypatch):
    before, fit = contents("o"), GraphicalModels.fit

    def interrupted(model, tables):
        if len(tables) > 1:
            raise KeyboardInterrupt
        return fit(model, tables)

    monkeypatch.setattr(GraphicalModels, "fit", interrupted)
    err = run(f"{BOTH} --out o --overwrite", 130)[1]
    (drafts,) = Path("o").glob("unfinished-*")
    assert drafts.name in err
    assert linkcr.load(drafts / "linkage.linkcr").n_draws == 40
    assert before.items() <= contents("o").items()


def test_the_linkage_is_written_when_the_size_fails():
    assert "The linkage and a report are in o." in run(f"{BOTH} --max-size 20 --out o", 2)[1]
    assert sorted(os.listdir("o")) == [name for name in WRITTEN if name != "size.linkcr"]
    assert "Why there is no estimate.</strong> <code>--max-size" in Path("o/report.html").read_text(encoding="utf-8")


def test_verdicts_survive_a_spreadsheet_and_are_obeyed(earlier_output):
    review, records = read("o/review.csv"), read("o/records.csv").set_index(["list", "row"])
    assert len(review) == 40 and set(review.verdict) == {""}
    for side in "12":
        own = records.loc[list(zip(review[f"list_{side}"], review[f"row_{side}"], strict=True))]
        assert own.given.tolist() == review[f"given_{side}"].tolist()

    review.loc[:2, "verdict"], review.loc[0, "note"] = ["Same ", "NO", "?"], "=twins"
    mangled = review.assign(row_1="1-Jan", probability="0,5").drop(columns="born_1").iloc[::-1]
    mangled.to_csv("done.csv", sep=";", encoding="cp1252", errors="replace", index=False)
    line = f"estimate b.csv a.csv {QUICK} --rename family=surname --field surname=name --field sex=exact"
    assert result(f"{line} --reviewed done.csv --out second")["reviewed"] == {"same": 1, "different": 1}

    again = read("second/review.csv")
    carried = again[again.verdict != ""].set_index("verdict")
    assert carried.probability[["same", "different"]].astype(float).tolist() == [1, 0]
    assert (sorted(carried.index), carried.note["same"]) == (["different", "same", "unsure"], "'=twins")
    assert carried.pair["same"] == review.pair[0]
    assert again.pair.is_unique

    assert "on 3 pair(s)" in run(f"{line} --out second --overwrite", 2)[1]
    run(f"{line} --reviewed done.csv --out second --overwrite")
    review.rename(columns={"verdict": "decision"}).to_csv("second/review.csv")
    assert "may hold verdicts" in run(f"{line} --out second --overwrite", 2)[1]


def test_a_doubtful_review_file_is_refused(earlier_output):
    review = read("o/review.csv")
    within = review[review.list_1 == review.list_2].head(1)

    def refusal(frame, flags=""):
        frame.to_csv("done.csv", index=False)
        return run(f"{WEAK} --reviewed done.csv {flags}", 2)[1]

    assert "'perhaps' in row 1" in refusal(review.assign(verdict="perhaps"))
    assert "no column 'pair'" in refusal(review.drop(columns="pair"))
    assert "nothing in the column 'pair'" in refusal(review.assign(verdict="same", pair=""))
    assert "also called 'same'" in refusal(pd.concat([within.assign(verdict=word) for word in ("y", "n")]))
    place = f"row {within.row_1.item()} of {within.list_1.item()!r}"
    assert place in refusal(within.assign(verdict="same"), "--no-duplicates")
    assert "does not apply" in refusal(review, "--linker entity")
    DATA.lists["a"].iloc[::-1].to_csv("a.csv", index=False)
    assert "made for other lists" in refusal(review)


def test_the_demo_shows_the_truth_and_its_lists_can_be_estimated_again():
    found = result(f"demo {QUICK} --out o")
    truth, estimate = re.search(r"people listed (\d+) (\d+)", summary_of(found)).groups()
    assert int(estimate) == pytest.approx(int(truth), rel=0.02)
    assert re.search(r"people in all 1,000 [\d,]+ [\d,]+ to [\d,]+", summary_of(found))

    fields = " ".join(f"--field {name}={kind}" for name, kind in found["fields"].items())
    lists = shlex.join(path for path in found["output"] if "lists" in path)
    again = result(f"estimate {lists} {fields} {QUICK} --reviewed o/review.csv")
    assert again["size"] == found["size"]
    assert any("settles no pair" in message for message in again["warnings"])


@pytest.mark.parametrize("move", ["rename", "replace"])
def test_a_locked_file_leaves_the_earlier_run_whole(earlier_output, monkeypatch, move):
    usual = getattr(os, move)

    def locked(source, target):
        if Path(source if move == "rename" else target) == Path("o/review.csv"):
            raise PermissionError(13, "Access is denied", "o/review.csv")
        usual(source, target)

    before = {name: Path("o", name).read_bytes() for name in WRITTEN}
    monkeypatch.setattr(os, move, locked)
    assert "Access is denied" in run(f"estimate a.csv b.csv {CLASSICAL} --out o --overwrite", 2)[1]
    assert {name: Path("o", name).read_bytes() for name in WRITTEN} == before


def test_a_file_name_that_is_not_utf8():
    Path("a.csv").rename(name := os.fsdecode(b"polic\xeda.csv"))
    found = result(f"estimate {name} b.csv {CLASSICAL} --out o")
    assert found["lists"][0]["name"] == r"polic\xeda"


@pytest.mark.parametrize("n", [0, 9, 10, 100_001])
def test_a_table_is_written_as_the_csv_module_reads_it(tmp_path, n):
    texts = [("plain", "é王𠮷", 'a "b", c', "two\nlines", None)[i % 5] for i in range(n)]
    frame = pd.DataFrame({"row": np.arange(1, n + 1), "text, é": texts, "far": np.arange(n) * 1000, "last": n})
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(frame)
    assert rows == [[str(i + 1), text or "", str(1000 * i), str(n)] for i, text in enumerate(texts)]
