"""Every kind of warning, from real input: its class, its advice on the command, and what a report may show of it."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

import linkcr
from linkcr import PartitionLinker
from linkcr._utils.messages import FLAGS, message_of
from linkcr._utils.warnings import Kind
from linkcr.cli._review import read_verdicts
from linkcr.cli.report._privacy import Censor
from linkcr.compare import AutoBlocking
from linkcr.datasets import load_kosovo, make_lists
from linkcr.records import code_column, collect_lists

from helpers.command_line import QUICK, run
from helpers.tables import stratified, table

# Every private value below has one of these in it, and no count does.
SECRET = re.compile("zq|7351|7352", re.IGNORECASE)
MADE = make_lists(200, coverage={"a": 0.7, "b": 0.6}, error_rate=0.05, duplicate_rate=0, random_state=0)
A, B = MADE.lists.values()


def link(lists, fields=MADE.fields, **settings):
    PartitionLinker(fields, **{"n_draws": 10, "n_warmup": 5, "random_state": 0, **settings}).fit(lists)


def strata(*rows):
    return stratified({73510 + s: row for s, row in enumerate(rows)})


def read_files():
    Path("list.csv").write_bytes("Zq report\n\nname,sex,\nZqé,f,x\nAna,m,y\nEva,f,z\nTotal zq,,\n".encode("cp1252"))
    linkcr.read_list("list.csv")
    Path("list.csv").write_text("Zq,f\nAna,f\n")
    linkcr.read_list("list.csv")
    Path("review.csv").write_text("pair,verdict,note\n,,x\n")
    read_verdicts([Path("review.csv")], {})


def code_values():
    def code(form, one, other):
        code_column(collect_lists({"a": pd.DataFrame({"x": one}), "b": pd.DataFrame({"x": other})}), "x", form)

    code("category", ["zq1", "zq2"] * 5, ["m", "f"] * 5)
    code("number", [*range(1, 30), *[7351] * 30, "zq"], [735200] * 12)
    code("date", ["7351-14-01", "zq", *(f"1980-01-{day}" for day in range(10, 20))], ["13/01/51"])
    code("code", ["7.351E+11"], [None])


def link_badly():
    blank, crowd = A.iloc[:2].map(lambda _: None), A.iloc[[0] * 120]
    link([pd.concat([A, blank, crowd]), B.assign(id=range(len(B)))], None)
    link([pd.concat([A, A[:20]]), B], duplicates=False, blocking=["postcode"])
    link([A.assign(again=A.born), B.assign(again=B.born)], {"born": "code", "again": "code"}, prior="flat")
    link([A, B], {"sex": "exact"}, blocking=AutoBlocking(8))
    link([A.assign(area=np.arange(len(A)) % 2 + 7351), B.assign(area=7351)], strata="area")
    homes = make_lists(300, coverage=(0.7, 0.6), household_size=3, random_state=0)
    link(homes.lists, {"family": "name", "postcode": "code"}, n_draws=50)
    linkcr.FellegiSunter({"given": "name", "family": "name"}).fit([A, B])


def count_badly():
    for model, tables in [
        (linkcr.GraphicalModels(), table([0, 40, 30, 0])),
        (linkcr.GraphicalModels(size_prior=0), table([0, 40, 30, 0])),
        (linkcr.GraphicalModels(max_size=150), table([0, 40, 30, 10])),
        (linkcr.GraphicalModels(), table([0, 0, 0, 30])),
        (linkcr.Hypergeometric(), strata((0, 60, 40, 20), (0, 3, 4, 0), (0, 0, 0, 0))),
        (linkcr.Petersen(), strata((0, 600, 400, 200), (0, 3, 4, 0), (0, 30, 40, 1))),
        (linkcr.LogLinear(), load_kosovo()),
        (linkcr.LatentClass(n_draws=20, random_state=0), table([0, 60, 40, 20])),
        (linkcr.LogLinear(), pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1]})),
    ]:
        model.fit(tables)
    people = pd.DataFrame({"a": [1, 0, 1, 1, 1, 0], "b": [0, 1, 1, 0, 1, 1], "count": [60, 40, 20, 3, 60, 40]})
    people = people.assign(town=["x", "x", "x", "zq", None, None], size=[1, 2, 3, 7351, 2, 1])
    linkcr.BayesianLogLinear(covariates=["town", "size"], n_draws=20, random_state=0).fit(people)
    linkcr.compare_models(table([0, 40, 30, 0]), [linkcr.Petersen()])
    linkcr.save(strata((0, 60, 40, 20), (0, 1, 0, 1)), "tables.linkcr")


def test_every_kind_comes_from_real_input_and_no_private_value_can_reach_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True, action="always", category=linkcr.LinkcrWarning) as caught:
        for scenario in (read_files, code_values, link_badly, count_badly):
            scenario()
    messages = [message_of(own.message) for own in caught]
    assert {own.kind for own in messages} == set(Kind)
    assert [own.category for own in caught] == [own.kind.category for own in messages]
    assert len({own.kind for own in messages if SECRET.search(own)}) >= 9
    shown = list(map(Censor([], [], {}).message, messages))
    assert not [text for text in shown if SECRET.search(text)]
    python = re.compile(
        rf"linkcr\.|\w=[\[(\d]|[a-z](Linker|Models|LogLinear)|{'|'.join(own for own in FLAGS if '_' in own)}"
    )
    assert not [text for text in shown if python.search(text)]


def test_a_saved_linkage_keeps_what_is_private(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("linkcr.cli.report._contents.draw", lambda *arguments, **options: "")
    for name, frame in MADE.lists.items():
        frame = frame.assign(area=np.arange(len(frame)) % 2 + 7351, given=frame.given.mask(frame.index < 40, "Zq"))
        Path(f"{name}.csv").write_text("Zq's list\n\n" + frame.to_csv(index=False))
    run(f"estimate a.csv b.csv {QUICK} --strata area --out o")
    run("size o/linkage.linkcr --out p")
    for folder in "op":
        assert {"Zq", "zq", "7351"} <= set(SECRET.findall(Path(folder, "summary.json").read_text()))
        page = Path(folder, "report.html").read_text(encoding="utf-8")
        assert "A filler for an unknown value" in page
        assert not SECRET.search(re.sub("[0-9a-f]{64}", "", page))


def test_a_cached_fit_keeps_the_warnings_about_its_input(tmp_path):
    lists = [frame.assign(family=frame.family.mask(frame.index < 10, "unknown")) for frame in (A, B)]
    linker = PartitionLinker(MADE.fields, n_draws=10, n_warmup=5, random_state=0)
    for _ in range(2):
        with warnings.catch_warnings(action="ignore", category=linkcr.LinkcrWarning):
            model = (
                make_pipeline(linker, linkcr.Petersen(), memory=str(tmp_path)).set_output(transform="pandas").fit(lists)
            )
        assert model[0].posterior_.warnings[0].kind is Kind.FILLER
        assert "'unknown'" in model[0].posterior_.summary()


def test_fellegi_sunter_doubts_links_between_lists_that_share_nobody():
    made = make_lists(500, coverage=(0.9, 0.9), duplicate_rate=0, random_state=0)
    people = next(iter(made.lists.values()))
    with warnings.catch_warnings(action="ignore", category=linkcr.LinkcrWarning):
        apart, together = (
            linkcr.FellegiSunter(made.fields).fit(own) for own in ([people[:220], people[220:]], made.lists)
        )
    assert Kind.NO_LINKS in [own.kind for own in apart.posterior_.warnings]
    assert together.posterior_.warnings == ()


ESTIMATORS = [
    own for own in map(linkcr.__getattr__, linkcr.__all__) if isinstance(own, type) and issubclass(own, BaseEstimator)
]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_arguments_are_checked_before_the_data_and_alike_everywhere(kind):
    wrong = {
        "max_size": 1.5,
        "n_draws": 0,
        "n_chains": True,
        "size_prior": -1,
        "n_jobs": 0,
        "random_state": "x",
        "chapman": 2,
    }
    for name in wrong.keys() & kind().get_params().keys():
        with pytest.raises(ValueError, match=f"^{name} must be"):
            kind(**{name: wrong[name]}).fit("no data")
    for size in (1e6, np.float32(1e6), 10**20) if "max_size" in kind().get_params() else ():
        clone(kind(max_size=size))._validate_params()
