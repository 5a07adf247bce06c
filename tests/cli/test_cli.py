import os
import re
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import linkcr
from linkcr import GraphicalModels, PartitionLinker
from linkcr.cli import main
from linkcr.cli._inputs import name_files
from linkcr.datasets import load_kosovo
from linkcr.size import Hypergeometric

from helpers.command_line import BOTH, CLASSICAL, DATA, QUICK, result, rewrite, run, summary_of

READ_BOTH = f"estimate a.csv b.csv {CLASSICAL}"

pytestmark = pytest.mark.usefixtures("no_pictures")


def test_estimate_gives_the_pipelines_result():
    found = result("estimate a.csv --seed 3 b.csv")
    linker, model = make_pipeline(PartitionLinker(DATA.fields, random_state=3), GraphicalModels()).fit(DATA.lists)
    assert found["size"]["median"] == model.posterior_.median()
    assert tuple(found["size"]["interval"]) == model.posterior_.interval()
    assert found["listed"]["median"] == pytest.approx(DATA.tables().counts.sum(), abs=2)
    assert [cell["lists"] for cell in found["overlaps"]] == [["a"], ["b"], ["a", "b"]]
    assert [cell["median"] for cell in found["overlaps"]] == pytest.approx(DATA.tables().counts[0, 1:], abs=2)
    assert {entry["name"]: entry["records"] for entry in found["lists"]} == {k: len(v) for k, v in DATA.lists.items()}
    assert (found["fields"], found["fields_inferred"]) == (DATA.fields, True)
    assert (found["seed"], found["version"]) == (3, linkcr.__version__)
    assert found["diagnostics"]["draws"] == linker.posterior_.n_draws
    assert "given (own), family (family), born (birth)" in summary_of(found)


def test_the_reported_seed_repeats_the_run():
    line = "estimate a.csv b.csv --draws 20 --warmup 5 --field family=name --field sex=exact"
    first = result(line)
    assert not first["fields_inferred"]
    assert result(f"{line} --seed {first['seed']}") == first


def test_the_summary_opens_with_the_answer():
    size, out = result(BOTH)["size"], run(BOTH)[0]
    low, high = size["interval"]
    assert re.findall(r"\d+", out.splitlines()[0]) == [str(n) for n in (size["median"], 95, low, high)]
    for words in ("a + b", "born (date)", "inferred", "linkage:", "Assumptions", "--seed 1"):
        assert words in out


def test_one_file_is_deduplicated():
    found = result(f"estimate a.csv {QUICK}")
    assert found["listed"]["median"] == pytest.approx(DATA.tables().select(["a"]).counts.sum(), abs=1)
    assert found["size"]["median"] is None
    assert "One list cannot give a population size" in summary_of(found)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        pytest.param(
            "--model independence",
            {"graphs": "independence"},
            marks=pytest.mark.filterwarnings("ignore::linkcr.SizeWarning"),  # it fits these lists badly
        ),
        ("--list EXH --list HRW", {"lists": ["EXH", "HRW"]}),
        ("--max-size 90,000 --size-prior 2 --prior-count 1", {"max_size": 90_000, "size_prior": 2, "prior_count": 1}),
    ],
)
def test_size_gives_the_models_result(flags, settings):
    size, expected = result(f"size kosovo.csv {flags}")["size"], GraphicalModels(**settings).fit(load_kosovo())
    assert (size["median"], *size["interval"]) == (expected.posterior_.median(), *expected.posterior_.interval())


def test_lists_without_overlap_get_no_estimate():
    Path("t.csv").write_text("a,b,count\n1,0,40\n0,1,30\n")
    assert result("size t.csv")["size"] == {"median": None, "interval": [70, None], "variance_shares": None}
    assert re.fullmatch(r"\D*no upper bound\.", run("size t.csv")[0].splitlines()[0])


@pytest.mark.parametrize(("without_overlap", "has_median"), [(1, True), (8, False)])
def test_draws_without_overlap_leave_the_interval_open(without_overlap, has_median):
    counts = [[0, 40, 30, 0]] * without_overlap + [[0, 30, 20, 10]] * (10 - without_overlap)
    linkcr.CaptureTables(counts, ["a", "b"]).to_frame().to_csv("t.csv", index=False)
    size = result("size t.csv")["size"]
    assert size["interval"][1] is None
    assert (size["median"] is not None) == has_median


def test_a_filler_warning_comes_once_and_can_be_followed():
    rewrite("a", family=DATA.lists["a"].family.mask(DATA.lists["a"].index % 8 == 0, "Not known"))
    advice = "--missing 'family=not known'"
    assert [stream.count(advice) for stream in run(READ_BOTH)] == [1, 1]
    assert not any("filler" in message for message in result(f"{READ_BOTH} {advice}")["warnings"])


def test_ambiguous_dates_can_be_settled_for_each_list():
    born = {name: pd.to_datetime(frame.born).where(lambda d: d.dt.day <= 12) for name, frame in DATA.lists.items()}
    for name in born:
        rewrite(name, born=born[name])
    expected = result(READ_BOTH)
    rewrite("a", born=born["a"].dt.strftime("%d/%m/%Y"))
    assert "--dayfirst or --monthfirst" in run(READ_BOTH, 2)[1]
    assert result(f"{READ_BOTH} --dayfirst") == expected
    rewrite("b", born=born["b"].dt.strftime("%m/%d/%Y"))
    assert result(f"{READ_BOTH} --dayfirst --monthfirst-in b") == expected
    rewrite("a", born=pd.to_datetime(DATA.lists["a"].born).dt.strftime("%d/%m/%Y"))
    assert "contradict --monthfirst. If the lists differ, use --dayfirst-in" in run(f"{READ_BOTH} --monthfirst", 2)[1]


def test_duplicates_can_be_allowed_in_one_list():
    def doubted(flags):
        return [message[6] for message in result(f"{BOTH} {flags}")["warnings"] if "--duplicates-in" in message]

    assert doubted("--no-duplicates") == ["a", "b"]
    assert doubted("--no-duplicates --duplicates-in a") == doubted("--duplicates-in a") == ["b"]


@pytest.mark.parametrize("flag", ["cp1252", "t=cp1252"])
def test_an_encoding_can_be_given(flag):
    Path("t.csv").write_text("policía,clínica,count\n1,0,40\n0,1,30\n1,1,25\n", encoding="cp1252")
    assert "--encoding" in run("size t.csv")[1]
    found = result(f"size t.csv --encoding {flag}")
    assert ([entry["name"] for entry in found["lists"]], found["warnings"]) == (["policía", "clínica"], [])


def test_too_few_draws_still_give_strict_json():
    found = result("estimate a.csv b.csv --seed 0 --draws 1 --warmup 5")
    assert found["diagnostics"]["r_hat"] is None
    assert any("Raise --draws" in message for message in found["warnings"])


def test_advice_names_flags_and_leaves_the_users_names_alone():
    Path("t.csv").write_text("max_size,b,count\n1,0,60\n0,1,30\n1,1,20\n")
    assert "--max-size is the largest" in run("size t.csv --max-size 5", 2)[1]
    assert "are 'max_size', 'b'" in run("size t.csv --list x --list b", 2)[1]
    refusal = run(f"{BOTH} --field sex=exact --max-candidates 5", 2)[1]
    assert "--max-candidates 5" in refusal
    assert "blocking" not in refusal


def test_nothing_from_a_file_commands_the_terminal():
    for name, frame in DATA.lists.items():
        frame = frame.assign(area="north\x1b[32m").rename(columns={"given": "given\x1b[31m"})
        frame.assign(born=["lost\x9b33m\u202e", *frame.born[1:]]).to_csv(f"{name}.csv", index=False)
    shown = "".join(run(f"{BOTH} --strata area"))
    assert r"north\x1b[32m" in shown
    assert not set(shown) & set("\x1b\x9b\u202e")


def test_ages_on_a_stated_day():
    born = pd.to_datetime(DATA.lists["b"].born, errors="coerce")
    DATA.lists["b"].drop(columns="born").assign(years=2019 - born.dt.year).to_csv("b.csv", index=False)
    found = result(f"{BOTH} --age years born 2019-12-31 --dayfirst --missing born=?")
    assert found["fields"]["years"] in ("number", "exact")
    assert not [text for text in found["warnings"] if "born" in text or "years" in text]
    assert found["listed"]["median"] == pytest.approx(len(set(DATA.labels)), abs=3)


def test_histories_and_mark_files():
    counts = {"100": 210, "010": 140, "001": 90, "110": 140, "101": 90, "011": 60, "111": 60}
    Path("t.csv").write_text("ch,freq\n" + "".join(f"{history},{n}\n" for history, n in counts.items()))
    Path("t.inp").write_text("/* 1; */\n" + "".join(f"{history} {n};\n" for history, n in counts.items()))
    for name in ("t.csv", "t.inp"):
        assert result(f"size {name} --model independence")["size"]["median"] == pytest.approx(1000, abs=1)


def test_equal_stems_are_told_apart():
    paths = ["2020/deaths.csv", "2021/deaths.csv", "x.csv", "x.tsv", "births.csv.gz"]
    assert list(name_files(list(map(Path, paths)))) == ["2020/deaths", "2021/deaths", "x.csv", "x.tsv", "births"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "choose a command"),
        ("estimate", "FILE"),
        ("estimate a.csv absent.csv", "no file absent.csv"),
        ("estimate a.csv .", "folder"),
        ("estimate a.csv a.csv", "given twice"),
        ("estimate a.csv --no-duplicates", "nothing to link"),
        (f"{BOTH} --sed 1", "--sed (did you mean --seed?)"),
        (f"{BOTH} --stata=sex", "did you mean --strata?"),
        (f"{BOTH} --colour", "arguments: --colour. See"),
        (f"{BOTH} --field given", "COLUMN=KIND"),
        (f"{BOTH} --field given=nom", "unknown kind 'nom'"),
        (f"{BOTH} --field gvien=name", "column 'gvien'"),
        (f"{BOTH} --field given=name --field Given=text", "more than once"),
        (f"{BOTH} --field given=name --dayfirst", "no field is a date"),
        (f"{BOTH} --missing age=99", "--missing names 'age'"),
        (f"{BOTH} --duplicates-in c", "--duplicates-in names the list 'c'"),
        (f"{BOTH} --dayfirst-in a --monthfirst-in a", "both name"),
        (f"{BOTH} --list a --list c", "no list 'c'"),
        (f"{BOTH} --draws 0", "--draws"),
        (f"{BOTH} --max-candidates 3", "raise --max-candidates"),
        (f"{BOTH} --encoding klingon", "--encoding 'klingon'"),
        (f"{BOTH} --overwrite", "needs --out"),
        (f"{BOTH} --rename given", "OLD=NEW"),
        (f"{BOTH} --rename c:given=x", "The lists are 'a', 'b'"),
        (f"{BOTH} --rename a:gvien=x", "Did you mean 'given'"),
        (f"{BOTH} --sheet x", "not an Excel workbook"),
        (f"{BOTH} --sheet x --sheet y", "several sheets"),
        (f"{BOTH} --weights w", "--strata"),
        (f"{BOTH} --strata sex --weights f=many", "STRATUM=NUMBER"),
        (f"{BOTH} --model joint", "--linker must be one of"),
        (f"{BOTH} --model ding-fienberg", "needs --alpha and --beta"),
        (f"{BOTH} --model loglinear --loglinear Mx", "--loglinear must be"),
        (f"{BOTH} --dependent a,c", "--dependent names the list 'c'"),
        (f"{BOTH} --classes 3", "--classes does not apply to --model graphical"),
        (f"{BOTH} --linker fellegi-sunter", "--draws does not apply"),
        (f"{BOTH} --linker hit-miss --duplicates-in a", "--duplicates-in does not apply"),
        (f"{BOTH} --linker hit-miss --prior-count 1", "--prior-count does not apply to --model joint"),
        ("size a.csv", "Column 'given'"),
        ("size kosovo.csv --max-size 10", "--max-size is the largest"),
        ("size kosovo.csv --size-prior nan", "--size-prior must"),
        ("size kosovo.csv --model magic", "independence"),
    ],
)
def test_a_mistake_exits_2_with_one_message(line, cause):
    out, err = run(line, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("linkcr: error: ") and cause in err


def test_help_and_version():
    assert run("--version")[0] == f"linkcr {linkcr.__version__}\n"
    for command in ("", "estimate", "size", "demo"):
        assert run(f"{command} --help")[0].startswith(f"usage: linkcr {command}")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_exits_130_quietly():
    command = [sys.executable, "-m", "linkcr", "estimate", "a.csv", "b.csv", "--warmup", "1000000", "--progress"]
    # A shell's background job ignores the signal, and so would its children.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed)
    try:
        seen = b""
        while not re.search(rb"Warming up.*\| [1-9]", seen):
            chunk = process.stderr.read1()
            assert chunk, seen
            seen += chunk
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)
    finally:
        process.kill()
    assert (process.returncode, out) == (130, b"")
    assert b"\n" not in err  # the bar alone, which rubs itself out


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    # Closing the pipe flushes it, as Python does on exit, and that must not fail either.
    with open(writer, "w") as pipe, open("err", "w") as err, redirect_stdout(pipe), redirect_stderr(err):
        assert main(["size", "kosovo.csv"]) == 141
    assert Path("err").read_text() == ""


def test_one_screen_shows_a_warning_once_in_any_encoding():
    Path("t.csv").write_text("Иван,b,count\n1,0,40\n0,1,30\n", encoding="utf-8")
    with open("screen", "w", encoding="ascii") as screen, redirect_stdout(screen), redirect_stderr(screen):
        assert main(["size", "t.csv"]) == 0
    assert Path("screen").read_text().count("no overlap") == 1


def test_a_table_whose_counts_go_unread_gets_a_warning():
    load_kosovo().rename(columns={"count": "Tally"}).to_csv("t.csv", index=False)
    assert "no column 'count'" in run("size t.csv --list EXH --list ABA")[1]
    Path("people.csv").write_text("a,b\n" + "1,0\n0,1\n1,1\n" * 20)
    assert run("size people.csv")[1] == ""


def test_models_of_two_lists():
    Path("t.csv").write_text("a,b,count\n1,0,60\n0,1,30\n1,1,20\n")
    for model, size in {"petersen": 80 * 50 / 20, "chapman": 81 * 51 / 21 - 1, "loglinear": 200}.items():
        found = result(f"size t.csv --model {model}")["size"]
        assert found["interval"][0] < found["median"] == round(size) < found["interval"][1]
    assert "200 people in all, listed or not (95% confidence interval" in run("size t.csv --model petersen")[0]
    posterior = Hypergeometric().fit(pd.read_csv("t.csv")).posterior_
    assert tuple(result("size t.csv --model hypergeometric")["size"]["interval"]) == posterior.interval()
    assert "--max-size does not apply to --model chapman" in run("size t.csv --model chapman --max-size 900", 2)[1]


def test_an_estimate_follows_linking():
    _, first, second, both = DATA.tables().counts[0]
    found = result(f"{BOTH} --model petersen --margin 16")
    assert found["size"]["median"] == pytest.approx((first + both) * (second + both) / both, rel=0.05)


def test_the_seed_reaches_a_size_model_that_samples():
    Path("t.csv").write_text("a,b,count\n1,0,6\n0,1,5\n1,1,20\n")
    found = result("size t.csv --model latent-class --seed 4")
    assert found["seed"] == 4
    assert result("size t.csv --model latent-class --seed 4") == found


def test_a_stratum_without_overlap_leaves_the_total_unbounded():
    Path("t.csv").write_text("stratum,a,b,count\nx,1,0,60\nx,0,1,30\nx,1,1,20\ny,1,0,5\ny,0,1,5\n")
    assert result("size t.csv")["size"] == {"median": None, "interval": [120, None], "variance_shares": None}


@pytest.mark.parametrize(("alone", "paired", "on_all"), [(300, 90, 20), (30, 20, 15)])
def test_graphs_without_an_upper_bound_leave_the_interval_open(alone, paired, on_all):
    tables = linkcr.CaptureTables([0, alone, alone, paired, alone, 0, paired, on_all], ["a", "b", "c"])
    tables.to_frame().to_csv("t.csv", index=False)
    assert result("size t.csv")["size"]["interval"][1] is None
    assert result("size t.csv --model independence")["size"]["interval"][1] > tables.counts.sum()


@pytest.mark.parametrize(
    ("name", "linker", "model"),
    [
        ("matching", linkcr.MatchingLinker, "joint"),
        ("hit-miss", linkcr.HitMissLinker, "joint"),
        ("entity --no-duplicates", partial(linkcr.EntityLinker, duplicates=False), "joint"),
        ("entity", linkcr.EntityLinker, "graphical"),
        ("fellegi-sunter-gibbs", partial(linkcr.FellegiSunter, method="gibbs"), "graphical"),
    ],
)
@pytest.mark.filterwarnings("ignore::linkcr.ConvergenceWarning")  # the chains are short
@pytest.mark.filterwarnings("ignore::linkcr.LinkageWarning")  # the lists have duplicates, which most of these deny
def test_each_linker_gives_the_librarys_result(name, linker, model):
    found = result(f"{BOTH} --linker {name} --max-size 5000")
    prior = {"max_size": 5000} if model == "joint" else {}
    linkage = linker(fields=DATA.fields, n_draws=20, n_warmup=10, random_state=1, **prior).fit(DATA.lists).posterior_
    size = linkage.size if model == "joint" else GraphicalModels(max_size=5000).fit(linkage.tables()).posterior_
    assert (found["model"], tuple(found["size"]["interval"])) == (model, size.interval())


def test_measurements_are_linked_and_their_size_read_back():
    rng = np.random.default_rng(0)
    people = rng.normal(size=(40, 3))
    for name, own in (("a", people[:30]), ("b", people[10:])):
        pd.DataFrame(own + rng.normal(0, 0.01, own.shape), columns=list("xyz")).to_csv(f"{name}.csv", index=False)
    found = result(f"{BOTH} --linker gaussian --warmup 100 --out o")
    assert found["size"]["interval"][0] <= 45 <= found["size"]["interval"][1] < 70
    assert result("size o/linkage.linkcr --model joint")["size"] == found["size"]
    assert "needs the saved linkage" in run("size o/tables.linkcr --model joint", 2)[1]


def test_one_decided_linkage_is_corrected_and_claims_no_probability():
    found = result("estimate a.csv b.csv --seed 1 --linker fellegi-sunter --model ding-fienberg --out o")
    tables = linkcr.FellegiSunter(fields=DATA.fields).fit_transform(DATA.lists)
    assert found["size"]["std_error"] == linkcr.DingFienberg(random_state=1).fit(tables).estimate_.std_error
    assert found["diagnostics"] is None
    assert pd.read_csv("o/records.csv").probability.isna().all()


def test_the_size_models_own_flags():
    Path("t.csv").write_text("a,b,count\n1,0,1108\n0,1,1513\n1,1,3129\n")
    corrected = "size t.csv --model ding-fienberg --seed 0 --beta 0.0009 --alpha"
    exact, sampled, one_way = (
        result(f"{corrected} {rest}")["size"] for rest in ("0.885", "177/200", "0.885 --one-way")
    )
    assert exact["median"] == sampled["median"] == round(4237 * 4642 * (0.885 - 0.0018) / (3129 - 0.0009 * 8879))
    assert one_way["median"] == round(4237 * 4642 * (0.885 - 0.0009) / (3129 - 0.0009 * 4237))
    assert sampled["std_error"] > 2 * exact["std_error"]

    groups = "--dependent EXH,ABA,OSCE --dependent EXH,OSCE,HRW"
    assert result(f"size kosovo.csv --model loglinear {groups}")["size"]["median"] == 12741
    graph = GraphicalModels(graphs=[["EXH", "ABA", "OSCE"], ["EXH", "OSCE", "HRW"]]).fit(load_kosovo())
    assert result(f"size kosovo.csv {groups}")["size"]["median"] == graph.posterior_.median()
    found, chosen = result("size kosovo.csv --model loglinear --loglinear bic"), linkcr.LogLinear(model="bic")
    with pytest.warns(linkcr.SizeWarning):
        assert found["size"]["median"] == round(chosen.fit(load_kosovo()).estimate_.value)
    assert f"{chosen.model_}, chosen by BIC" in found["assumptions"][-1]


def test_strata_and_their_weights():
    for name, frame in DATA.lists.items():
        north = frame.sex == frame.sex.dropna().min()
        rewrite(name, region=np.where(north, "north", "south"), w=np.where(north, 10, 2.5))
    line = f"{BOTH} --strata region --model petersen"
    found = result(f"{line} --weights w")
    assert [(stratum["name"], stratum["weight"]) for stratum in found["strata"]] == [("north", 10), ("south", 2.5)]
    total = sum(stratum["weight"] * stratum["size"]["median"] for stratum in found["strata"])
    assert (found["size"]["median"], found["fields"]) == (pytest.approx(total, abs=7), DATA.fields)
    fields = " ".join(f"--field {name}={kind}" for name, kind in DATA.fields.items())
    out = run(f"{line} {fields} --weights north=10 --weights south=2.5")[0]
    assert f"about {found['size']['median']:,} people" in out and "are on none" not in out


def test_workbooks_parquet_and_renamed_columns():
    pytest.importorskip("python_calamine")
    expected, (a, b) = result(READ_BOTH)["size"], (linkcr.read_list(f"{name}.csv") for name in "ab")
    with pd.ExcelWriter("book.xlsx") as book:
        a.rename(columns={"family": "Name: last"}).to_excel(book, sheet_name="a", index=False)
        b.to_excel(book, sheet_name="b", index=False)
    b.rename(columns={"given": "family", "family": "given"}).to_parquet("b.parquet")
    line = f"estimate book.xlsx {CLASSICAL} --rename 'name: last=family'"
    assert "as in --sheet " in run(line, 2)[1]
    assert result(f"{line} --sheet a --sheet b")["size"] == expected
    assert result(f"{line} b.parquet --sheet a --rename b:given=family --rename b:family=given")["size"] == expected
    assert result(f"{line} b.csv --sheet book=a")["size"] == expected
    assert "--rename LIST:OLD=NEW" in run(f"estimate book.xlsx b.csv --sheet a {CLASSICAL}")[1]


def test_a_checkpoint_is_resumed_without_naming_the_seed():
    line = "estimate a.csv b.csv --warmup 5"
    result(f"{line} --draws 10 --checkpoint kept")
    assert "already has 10 draws" in run(f"{line} --draws 5 --checkpoint kept", 2)[1]
    assert "--seed: 0 then, 1 now" in run(f"{line} --seed 1 --checkpoint kept", 2)[1]
    assert result(f"{line} --draws 20 --checkpoint kept") == result(f"{line} --draws 20 --seed 0")


def test_roles_can_be_changed():
    assert result(f"{BOTH} --role Postcode=unknown")["roles"]["postcode"] == "unknown"
    assert "--role names 'town'" in run(f"{BOTH} --role town=home", status=2)[1]
    assert "--role does not apply" in run(f"{BOTH} --role given=own --linker entity", status=2)[1]


def test_a_whole_name_is_split_and_the_report_says_so():
    frame = DATA.lists["b"]
    frame.drop(columns=["given", "family"]).assign(name=frame.given + " " + frame.family).to_csv("b.csv", index=False)
    found = result(f"{BOTH} --out out")
    assert {"given", "family"} <= found["fields"].keys()
    assert found["warnings"] == [message for message in found["warnings"] if message.startswith("The chains")]
    assert found["habits"] == ["List 'b' has whole names in 'name', so they were split into 'given' and 'family'."]
    assert "has whole names in" in Path("out/report.html").read_text(encoding="utf-8")
