"""report.html: what it says, what it keeps back, and what a browser makes of it."""

import base64
import html
import re
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from linkcr._utils.messages import compose, private
from linkcr.cli.report._privacy import Censor

from helpers.command_line import CLASSICAL, DATA, QUICK, result, run

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]

    def picture_texts(self):
        drawings = (base64.b64decode(source.partition(",")[2]) for source in self.values("src"))
        return ["".join(ElementTree.fromstring(drawing).itertext()) for drawing in drawings]


def report(folder="o"):
    return Page(Path(folder, "report.html").read_text(encoding="utf-8"))


def test_the_answer_comes_first_and_the_page_stands_alone():
    found, page = result("size kosovo.csv --out o"), report()
    assert page.values("id") == ["answer", "assumptions", "warnings", "diagnostics", "lists", "repeat"]
    headline = re.search("<h1>(.*)</h1>", Path("o/report.html").read_text(encoding="utf-8"))[1]
    assert headline == "There are about 12,595 people in all, listed or not (95% interval 9,827 to 16,544)."
    assert all(sentence in page.text for sentence in found["assumptions"])
    assert f"linkcr size kosovo.csv --out o-again --json --seed {found['seed']}" in page.text
    assert all(target.startswith(("#", "data:image/svg+xml;")) for target in page.values("src") + page.values("href"))
    assert "url(" not in page.text
    size, dependence, models = page.picture_texts()
    assert "Interaction among EXH, ABA, OSCE, HRW" in dependence
    assert "People, listed or not" in size and "[EXH, ABA, OSCE]" in models


def test_a_size_without_an_upper_bound_is_neither_given_nor_drawn():
    Path("t.csv").write_text("a,b,count\n1,0,40\n0,1,30\n")
    run("size t.csv --out o")
    page = report()
    assert "the data give no upper bound" in page.text
    assert "95%" not in page.text and "How probable each population size is." not in page.text


def test_personal_data_is_shown_only_when_asked_for(monkeypatch):
    Path("qzfolder").mkdir()
    for name, frame in DATA.lists.items():
        frame = frame.assign(
            given="Qz" + frame.given,
            sex=f"qz{name}" + frame.sex,  # no value in common
            family=frame.family.mask(frame.index % 3 > 0, "Qz O'Filler"),
            born=frame.born.mask(frame.index == 1, "1977-13-45"),
            town=np.where(frame.index == 0, "Qzhamlet", "Qzcity"),
        )
        Path(f"qzfolder/{name}.csv").write_text("Kept by Qzclerk\n" + frame.to_csv(index=False), encoding="utf-8")
    line = f"estimate ./qzfolder/a.csv {shlex.quote(str(Path('qzfolder/b.csv').absolute()))} {QUICK} --strata town"
    line += " --weights Qzcity=2 --weights=Qzhamlet=3 --overwrite --out=qzfolder/o"
    secrets = ("qzfolder", "qzclerk", "qzhamlet", "qzcity", "qzaf", "qz o", "1977-13-45")

    found, page = result(line), report("qzfolder/o")
    assert [secret for secret in secrets if secret not in str(found).lower()] == []
    assert not re.search("qz|1977-13", " ".join([page.text, *page.picture_texts()]), re.IGNORECASE)
    assert "Column 'family' holds [hidden] in" in page.text and "linkcr estimate a.csv b.csv" in page.text
    monkeypatch.setattr("linkcr.cli.report._contents.draw", lambda *arguments, **options: "")
    run(f"{line} --personal-data")
    assert all(secret in report("qzfolder/o").text.lower() for secret in secrets)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (compose("'x' holds ", private("999"), " in 'Zoe'"), "'x' holds [hidden] in [hidden]"),
        ("the field's 'Ann' in 'age'", "the field's [hidden] in 'age'"),
        ("'t.csv ends with 'Ann'.", '"\'t.csv" ends with [hidden].'),
    ],
)
def test_the_censor(message, shown):
    assert Censor(["a", "b", "age"], ["Zoe"], {"'t.csv": "'t.csv", "out": "out"}).message(message) == shown


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("--rename surname=family --weights w", "--rename surname=family --weights w"),
        ("--rename a:Zuleika=given --rename=Ann=x", "--rename [hidden]=given --rename=[hidden]=x"),
        ("--weights north=2", "--weights [hidden]=2"),
    ],
)
def test_the_censor_hides_only_the_private_words_of_a_command(typed, shown):
    assert shlex.split(Censor([], [], {}).command(typed.split())) == shown.split()


def test_a_record_that_stands_for_a_header_is_hidden():
    Path("a.csv").write_text(
        "Qzann,Qzlee,f,1977-03-04\n" + DATA.lists["a"].iloc[:, :4].to_csv(index=False, header=False)
    )
    assert "Qzann" in result(f"estimate a.csv {QUICK} --out o")["fields"]
    page = report()
    assert not re.search("Qz|1977-03", " ".join([page.text, *page.picture_texts()]))


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the path")
def test_a_browser_shows_markup_as_text(tmp_path):
    script = "<script>document.title='ran'</script>"
    name, header = "$x_$ & 名<img src=x onerror=document.title=1>", f'"></title>{script}{{{{ 6*7 }}}}'
    for file, frame in zip((name, "b"), DATA.lists.values(), strict=True):
        frame[["family", "sex"]].assign(remark=script).rename(columns={"family": header}).to_csv(f"{file}.csv")
    run(
        shlex.join(["estimate", f"{name}.csv", "b.csv", "--field", f"{header}=name", "--out", "o"])
        + f" {QUICK} --personal-data"
    )
    # Without the page's own policy, which would stop a script that escaping had let through.
    page = tmp_path / "o/report.html"
    source, n_policies = re.subn('<meta http-equiv="Content-Security-Policy".*>', "", page.read_text(encoding="utf-8"))
    page.write_text(source, encoding="utf-8")

    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --no-first-run --dump-dom"
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    shown = Page(dom)
    assert n_policies == 1
    assert html.unescape(re.search("<title>(.*)</title>", dom)[1]) == f"How many people? {name}, b"
    assert f"{header} (name)" in shown.text and shown.text.count(script) > 10
    assert any("</title>" in text for text in shown.picture_texts())
    assert "script" not in dict(shown.elements) and not shown.values("onerror")


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    "first",
    [
        "Zuleika Quarrington,12 Church Road,z@gmail.com",
        "Zuleika,Quarrington,f",
        "Zuleika,Quarrington,x",
        "Zuleika,Quarrington,-",
        "Zuleika,Quarrington,AB123456",
        "Zuleika,Quarrington,1961-02-03",
    ],
)
def test_a_first_record_that_passes_for_a_header_is_not_shown(first):
    rows = DATA.lists["a"][["given", "family", "sex"]].to_csv(index=False, header=False)
    Path("a.csv").write_text(f"{first}\n{rows}", encoding="utf-8")
    Path("b.csv").write_text(f"{first}\n{rows}", encoding="utf-8")
    run(f"estimate a.csv b.csv {CLASSICAL} --rename '{first.split(',')[0]}=given' --out o")
    assert "Quarrington" in Path("o/summary.json").read_text()
    assert not re.search("Zuleika|Quarrington|Church|1961|AB123456", report().text)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("out", ["--out o", "--out=o"])
def test_the_command_in_the_report_repeats_the_run(out):
    Path("t.csv").write_text("a,b,count\n1,0,600\n0,1,300\n1,1,200\n")
    first = result(f"size t.csv --model bayesian-loglinear {out}")
    again = re.search("linkcr (size .*)", report().text)[1]
    assert result(again) | {"output": None} == first | {"output": None}
