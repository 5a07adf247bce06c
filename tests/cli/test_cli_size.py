"""The second answer, what an expert can state, and the groups, on the command and in its report."""

import base64
import re
from pathlib import Path

import pandas as pd
import pytest

import linkcr
from linkcr.cli._summary import largest_groups
from linkcr.datasets import load_kosovo

from helpers.command_line import BOTH, DATA, result, rewrite, run, summary_of

TWO = "a,b,count\n1,0,600\n0,1,300\n1,1,200\n"
BY_SEX = "a,b,sex,count\n1,0,f,20\n0,1,f,20\n1,1,f,80\n1,0,m,90\n0,1,m,90\n1,1,m,30\n1,1,qzrare,3\n1,0,qzrare,4\n"


def flowing(text):
    return " ".join(text.split())


def test_three_lists_get_the_second_answer_under_the_headline():
    found, posterior = (
        result("size kosovo.csv --seed 3"),
        linkcr.BayesianLogLinear(random_state=3).fit(load_kosovo()).posterior_,
    )
    assert (found["model"], found["size"]["median"], found["if_dependent"]) == ("graphical", 12_595, [])
    second, (low, high) = found["bayesian_loglinear"], posterior.interval()
    assert (second["size"]["median"], second["size"]["interval"], second["quote"]) == (
        posterior.median(),
        [low, high],
        True,
    )
    sentences = summary_of(found).split(". ")
    assert f"about {posterior.median():,} (95% interval {low:,} to {high:,})" in sentences[1]
    assert sentences[2].startswith("Quote this one")
    assert result("size kosovo.csv --seed 3 --model bayesian-loglinear")["size"] == second["size"]


def test_two_lists_show_how_the_size_moves_as_the_model_would():
    Path("t.csv").write_text(TWO)
    found = result("size t.csv --model petersen")
    assert found["bayesian_loglinear"] is None and found["seed"] is None
    assert [(own["odds_ratio"], own["median"]) for own in found["if_dependent"]] == [(1.5, 2450), (2, 2900)]
    stated = result("size t.csv --odds-ratio 2 --seed 0")
    assert stated["size"]["interval"] == pytest.approx(found["if_dependent"][1]["interval"], rel=0.02)
    assert (stated["model"], stated["if_dependent"]) == ("bayesian-loglinear", [])
    assert "As stated, the odds ratio of a and b is 2." in stated["assumptions"]
    assert "by 1.5, there are about 2,450" in summary_of(found)


def test_an_expert_s_flags_reach_the_model():
    found = result("size kosovo.csv --odds-ratio EXH,ABA=1.5:3 --out-of-scope HRW=5/100 --seed 0")
    model = linkcr.BayesianLogLinear(
        odds_ratio={("EXH", "ABA"): (1.5, 3)}, out_of_scope={"HRW": (5, 100)}, random_state=0
    )
    assert found["size"]["median"] == model.fit(load_kosovo()).posterior_.median()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("size kosovo.csv --model graphical --odds-ratio 2", "--odds-ratio does not apply to --model graphical"),
        ("size kosovo.csv --odds-ratio 2 --odds-ratio 3", "name the lists of each"),
        ("size kosovo.csv --odds-ratio high", "write a number"),
        ("size kosovo.csv --out-of-scope x=0.1", "--out-of-scope names the list 'x'"),
        (f"{BOTH} --covariate sex --model petersen", "--covariate does not apply to --model petersen"),
        (f"{BOTH} --covariate born=decade", "unknown kind 'decade'"),
        ("estimate a.csv --covariate sex", "two or more lists"),
    ],
)
def test_mistakes_are_named(line, message):
    assert message in run(line, 2)[1]


def test_the_report_tests_the_model_on_the_lists(no_pictures):
    run("size kosovo.csv --out o --seed 0")
    page = flowing(Path("o/report.html").read_text(encoding="utf-8"))
    assert "Quote this one" in page and "each population size is, by the first estimate." in page
    assert re.findall(r"<td>(\w+)</td><td[^>]*>([\d,]+)</td><td[^>]*>[^<]*</td> <td[^>]*>(yes|no)<", page) == [
        ("EXH", "1,910", "yes"),
        ("ABA", "1,528", "no"),
        ("OSCE", "1,786", "yes"),
        ("HRW", "685", "yes"),
    ]


def test_groups_reach_every_output_and_small_ones_stay_out_of_the_report():
    Path("t.csv").write_text(BY_SEX)
    found = result("size t.csv --covariate sex --model logistic --out o")
    assert [(own["value"], own["listed"]) for own in found["groups"]] == [("f", 120), ("m", 210), ("qzrare", 7)]
    written = pd.read_csv("o/groups.csv")
    assert written.estimate.tolist() == [own["size"]["median"] for own in found["groups"]]
    assert (written.listed + written.unlisted == written.estimate).all()
    assert round(linkcr.load("o/size.linkcr").by("sex")["m"].value) == written.estimate[1]

    def report():
        page = Path("o/report.html").read_text(encoding="utf-8")
        return page + "".join(base64.b64decode(own).decode() for own in re.findall(r'base64,([^"]*)"', page))

    assert "<td>m</td>" in report() and "fewer than 10 people listed are not shown" in report()
    assert "qzrare" not in report()
    assert re.findall(r"<td>[fm]</td><td[^>]*>(\d+)<.*\s*.*>(\d+) \(", report()) == [
        (str(own["listed"]), str(round(own["size"]["median"], -1))) for own in found["groups"][:2]
    ]
    run("size t.csv --covariate sex --model logistic --out o --overwrite --personal-data")
    assert report().count("qzrare") >= 2


def test_a_tie_does_not_crowd_out_a_larger_group():
    groups = [{"listed": n} for n in (5, 5, 5, 90)]
    assert [group["listed"] for group in largest_groups(groups, 2)] == [5, 90]


def test_imputation_does_not_make_a_rare_value_fit_to_show(no_pictures):
    Path("t.csv").write_text(BY_SEX + "1,0,,900\n0,1,,900\n1,1,,500\n")
    assert result("size t.csv --covariate sex --model logistic --out o --seed 0")["groups"][2]["listed"] > 20
    assert "qzrare" not in Path("o/report.html").read_text(encoding="utf-8")


def test_the_groups_of_an_earlier_run_go_but_a_user_s_own_file_stays(no_pictures):
    Path("t.csv").write_text(BY_SEX)
    run("size t.csv --covariate sex --model logistic --out o")
    run("size t.csv --list a --list b --out o --overwrite")
    assert not Path("o/groups.csv").exists()
    Path("o/groups.csv").write_text("mine")
    run("size t.csv --list a --list b --out o --overwrite")
    assert Path("o/groups.csv").read_text() == "mine"


def test_from_files_to_groups_and_again_from_the_saved_tables(no_pictures):
    rewrite("a", sex=DATA.lists["a"].sex.mask(DATA.lists["a"].index == 3, "Qz"))
    found = result(f"{BOTH} --covariate sex --covariate born=1980 --out o")
    assert found["model"] == "bayesian-loglinear"
    assert [own["value"] for own in found["groups"]] == ["F", "M", "Qz", "under 1980", "1980 and over"]
    assert "Qz" not in re.sub('base64,[^"]*', "", Path("o/report.html").read_text(encoding="utf-8"))
    again = result("size o/tables.linkcr --model bayesian-loglinear --seed 1")
    assert (again["size"], again["groups"]) == (found["size"], found["groups"])
    assert "People listed by born" in run("size o/tables.linkcr --covariate born --seed 1")[0]
