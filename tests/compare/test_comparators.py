import ctypes
import inspect
import pickle
from datetime import date
from itertools import combinations, permutations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from rapidfuzz import distance

from linkcr._core.distances import Metric
from linkcr.compare import Date, Difference, Exact, JaroWinkler, Levenshtein, Name
from linkcr.compare._base import MISSING
from linkcr.compare._records import ComparedRecords
from linkcr.datasets import make_lists
from linkcr.records import collect_lists

from helpers.marks import allows


def compared(values, kind):
    return ComparedRecords(collect_lists(pd.DataFrame({"x": values})), {"x": kind}, np.array([False]))


def label(kind, one, other):
    records = compared([one, other], kind)
    level = records.levels(np.array([0], np.int32), np.array([1], np.int32)).item()
    return "missing" if level == MISSING else records.fields[0].comparator.labels[level]


@pytest.mark.parametrize(
    ("kind", "one", "other", "expected"),
    [
        ("name", "GARCÍA ", "garcia", "equal"),
        ("name", "Smith", "Smiht", "one edit"),
        ("name", "Juan Carlos", "Juan", "part of the other"),
        ("name", "García López", "López", "part of the other"),
        ("name", "García López", "López García", "part of the other"),
        ("name", "García López", "Lopes", "very similar"),
        ("name", "J.", "Joanna", "initial"),
        ("name", "K.", "Joanna", "different"),
        ("name", "Roberts", "Robertson", "very similar"),
        ("name", "王小明", "王晓明", "one edit"),
        ("name", "Smith", "Okafor", "different"),
        ("name", "", "", "missing"),
        ("text", "12 Windsor Road", "12 Windsor Rd", "edit share up to 0.15"),
        ("code", "LS27 4QH", "ls274qh", "equal"),
        ("code", "02134", "02143", "edits up to 1"),
        ("exact", "01", 1, "equal"),
        ("exact", "m", "f", "different"),
        ("date", "1985-03-04", "1985-04-03", "a slip"),
        ("date", "1985-03-04", "1935-03-04", "a slip"),
        ("date", "1984-12-31", "1985-01-01", "a slip"),
        ("date", "1985-03-04", "1985-11-04", "one part different"),
        ("date", "1985-03-29", "1985-04-03", "one part different"),
        ("date", "1985-14-04", "1985-03-04", "one part different"),
        ("date", "1985", "1985-03-04", "equal as far as known"),
        ("date", "1986", "1985-03-04", "different"),
        (Date((7, 366)), "1985-03-04", "1985-09-20", "within 366 days"),
        (Difference((0.1,)), 1.2, 1.3, "within 0.1"),
        (Exact(missing=[99]), 99, 99, "missing"),
        (Levenshtein(), "abcd", "abdc", "edits up to 2"),
        (Levenshtein(transpositions=True), "abcd", "abdc", "edits up to 1"),
        (JaroWinkler((0.96, 0.9)), "martha", "marhta", "similarity from 0.96"),  # 0.961 in Winkler (1990)
        (JaroWinkler((0.88,)), "abcdefghij", "abcdefghxy", "similarity from 0.88"),
        (JaroWinkler((0.92,)), "abcdefghij", "abcdefghxy", "similarity from 0.92"),  # exactly on the cut
    ],
)
@allows("Input")
def test_levels(kind, one, other, expected):
    assert label(kind, one, other) == label(kind, other, one) == expected


def test_sadinles_table_1_can_be_stated():
    name, year, day = Name((0, 0.25, 0.5)), Difference((0, 1, 3)), Difference((2, 7))
    assert [name.labels.index(label(name, "Gomez", x)) for x in ("Gómez", "Comez", "Comes", "Perla")] == [0, 1, 2, 3]
    assert label(name, "Gómez García", "Gómez") == name.labels[1]
    assert [year.labels.index(label(year, 1980, 1980 + gap)) for gap in range(5)] == [0, 1, 2, 2, 3]
    assert [day.labels.index(label(day, 1, 1 + gap)) for gap in (0, 1, 2, 3, 7, 8)] == [0, 1, 1, 2, 2, 3]


def token_distance(one, other):
    short, long = sorted((one.split(" ", 5), other.split(" ", 5)), key=len)
    costs = (map(distance.Levenshtein.normalized_distance, short, p) for p in permutations(long, len(short)))
    return min(map(sum, costs)) / len(short)


def name_label(one, other):
    edits, apart = distance.OSA.distance(one, other), token_distance(one, other) if " " in one + other else 1
    similarity = distance.JaroWinkler.similarity(one, other) + 1e-9
    reached = {
        "one edit": edits <= 1,
        "part of the other": apart == 0,
        "initial": one == other[0] or other == one[0],
        "very similar": similarity >= 0.88 or apart <= 0.2 + 1e-9,
        "similar": similarity >= 0.8 or edits <= 2,
        "slightly similar": similarity >= 0.7,
        "different": True,
    }
    return max(reached, key=reached.get)


def date_label(one, other, cuts):
    def days_apart():
        try:
            return abs(date(*one) - date(*other)).days
        except ValueError:
            return np.inf

    if 0 in one + other:
        return (
            "different" if any(x and y and x != y for x, y in zip(one, other, strict=True)) else "equal as far as known"
        )
    days = 0 if one == [other[0], other[2], other[1]] else days_apart()
    if cuts:
        return next((f"within {cut} days" for cut in cuts if days <= cut), "different")
    parts = [(x, y) for x, y in zip(one, other, strict=True) if x != y]
    x, y = parts[0]
    if days <= 1 or (len(parts) == 1 and (abs(x - y) == 1 or distance.Hamming.distance(f"{x:04}", f"{y:04}") == 1)):
        return "a slip"
    return "one part different" if len(parts) == 1 or days <= 7 else "different"


def close_strings(letters):
    """Families of strings a few edits apart, of lengths on both sides of what a sketch and a machine word hold."""
    rng, strings = np.random.default_rng(0), set()
    for length in (1, 2, 3, 5, 8, 12, 31, 63, 64, 90, 129):
        text = list(rng.choice(list(letters), length))
        for _ in range(9):
            strings.add("".join(text))
            i, new = rng.integers(len(text)), rng.choice(list(letters))
            text[i : i + 2] = [[new, *text[i : i + 2]], [new], text[i : i + 2][::-1], [new, *text[i + 1 : i + 2]]][
                rng.integers(4)
            ]
    short = sorted(text for text in strings if len(text) < 6)
    several = [" ".join(rng.choice(short, size)) for size in (2, 2, 2, 2, 2, 3, 3, 4, 7)]
    return [*sorted(strings), *several, f"{max(strings, key=len)} {short[0]}", letters]


def test_an_edit_counts_once_wherever_it_falls_in_a_long_string():
    text = "".join(np.random.default_rng(0).choice(list("abc"), 140))
    edited = [text[:i] + new + text[i + 2 :] for i in (62, 63, 64, 127) for new in (text[i + 1] + text[i], "x", "xyz")]
    _, levels, pairs = distinct_pairs([text, text[:64], *edited], Levenshtein(range(1, 21), transpositions=True))
    assert levels.tolist() == [min(distance.OSA.distance(*pair), 21) for pair in pairs]


def distinct_pairs(values, kind):
    field = compared(values, kind).fields[0]
    a, b = np.array(list(combinations(range(len(field.column.values)), 2))).T
    assert np.array_equal(field.levels(a, b), field.levels(b, a))
    return field, field.levels(a, b), list(combinations(field.column.values.tolist(), 2))


@pytest.mark.parametrize(
    "letters", ["abcd", "abcdefghijklmnopqrstuvwxyzαβγδ", "".join(map(chr, range(0x4E00, 0x4F20)))]
)
def test_the_kernels_score_strings_as_rapidfuzz_does(letters):
    values, shares = close_strings(letters), np.linspace(0.05, 0.95, 19)
    for kind, apart, cuts in [
        (Levenshtein(range(1, 21)), distance.Levenshtein.distance, range(1, 21)),
        (Levenshtein((1, 2, 4), transpositions=True), distance.OSA.distance, (1, 2, 4)),
        (Levenshtein(shares, normalized=True, transpositions=True), distance.OSA.normalized_distance, shares),
        (JaroWinkler(1 - shares), distance.JaroWinkler.distance, shares),
        (Name(shares), token_distance, shares),
    ]:
        _, levels, pairs = distinct_pairs(values, kind)
        assert np.array_equal(levels, 1 + np.searchsorted(cuts, [apart(*pair) - 1e-9 for pair in pairs])), kind
    field, levels, pairs = distinct_pairs(values, "name")
    assert [field.comparator.labels[level] for level in levels] == [name_label(*pair) for pair in pairs]


def test_one_string_against_many_gives_the_levels_of_each_pair():
    for kind in ("name", "text", "code", JaroWinkler()):
        field = distinct_pairs(close_strings("abcdαβ"), kind)[0]
        codes = np.arange(len(field.column.values))
        assert np.array_equal(field.packed.table(codes, codes[::2]), field.levels(codes[:, None], codes[None, ::2]))


def test_a_scorer_that_we_do_not_know_is_refused():
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))
    version = ctypes.c_uint32(99)
    with pytest.raises(ImportError, match="the installed RapidFuzz has version 99"):
        Metric(SimpleNamespace(_RF_Scorer=new_capsule(ctypes.addressof(version), None, None)), True)
    with pytest.raises(ImportError, match="needs RapidFuzz's compiled scorers"):
        Metric(len, True)
    with pytest.raises(ImportError, match="not the kind of scorer"):
        Metric(distance.JaroWinkler.similarity, True)


@pytest.mark.parametrize("cuts", [None, (3, 40)])
@allows("Input")
def test_the_kernel_scores_dates_as_the_calendar_does(cuts):
    field, levels, pairs = distinct_pairs([*messy_column("born")[-200:], "1935-03-04", "1985-03-04"], Date(cuts))
    assert [field.comparator.labels[level] for level in levels] == [date_label(*pair, cuts) for pair in pairs]


def test_compared_records_survive_pickling_and_refuse_rows_they_lack():
    made = make_lists(40, random_state=0)
    records = ComparedRecords(collect_lists(made.lists), made.fields, np.zeros(3, bool))
    pairs = np.triu_indices(records.lists.n_records, 1)
    assert np.array_equal(pickle.loads(pickle.dumps(records)).levels(*pairs), records.levels(*pairs))
    with pytest.raises(IndexError, match="1000"):
        records.levels(np.array([0]), np.array([1000]))


def test_default_number_levels_ignore_units():
    heights = np.random.default_rng(0).normal(170, 10, 200).round(1)
    pairs = np.triu_indices(200, 1)
    cm, km = (compared(heights * unit, "number").levels(*np.array(pairs, np.int32)) for unit in (1, 1e-5))
    assert np.array_equal(cm, km)
    assert np.mean((cm > 0) & (cm < 4)) == pytest.approx(0.15, abs=0.01)


def messy_column(column):
    if column == "born":  # crowded around a new year, so that close dates are common
        days = pd.Timestamp("1984-11-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 520, 400), "D")
        return [*days.strftime("%Y-%m-%d"), "1985", "1985-03", "1985-14-04", "1985-02-31"]
    made = make_lists(350, error_rate=0.4, initial_rate=0.05, random_state=0)
    values = pd.concat(made.lists.values())[column].tolist()
    return [*values, f"{values[0]} {values[1]}", "a" * 40, "a" * 39 + "b", "ññññ", "ñññ"]


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        *(("given", kind) for kind in ("name", "text", Name((0.25, 0.5)), JaroWinkler(), Levenshtein((1, 3)))),
        ("postcode", "code"),
        ("born", "date"),
        ("born", Date((3, 40))),
    ],
)
@allows("Input")
def test_all_pairs_are_counted(column, kind):
    records = compared(messy_column(column), kind)
    field = records.fields[0]
    filled = np.flatnonzero(field.column.codes >= 0).astype(np.int32)
    left, right = filled[np.array(np.triu_indices(len(filled), 1))]
    direct = field.levels(field.column.codes[left], field.column.codes[right])
    assert np.array_equal(records.levels(left, right)[0], direct)
    assert field.pair_counts == pytest.approx(np.bincount(direct, minlength=field.n_levels))


def test_sampled_level_counts_are_close_and_pass_two_to_the_31():
    rng = np.random.default_rng(0)
    values = rng.integers(0, 4000, 70_000)
    field = compared(values, Difference((20, 200))).fields[0]
    gaps = np.abs(np.subtract.outer(np.arange(4000), np.arange(4000)))
    pairs = np.outer(*[np.bincount(values, minlength=4000)] * 2)
    assert field.pair_counts.sum() == pytest.approx(70_000 * 69_999 / 2)
    assert field.pair_counts[0] == (np.trace(pairs) - 70_000) / 2
    assert field.pair_counts[2] == pytest.approx(pairs[(gaps > 20) & (gaps <= 200)].sum() / 2, rel=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Levenshtein((2, 1)),
        lambda: Levenshtein((0.25,)),
        lambda: JaroWinkler((0.7, 0.9)),
        lambda: Name((2,)),
        lambda: Difference((-1,)),
        lambda: Date("week"),
    ],
)
def test_bad_cuts_are_refused(make):
    with pytest.raises(ValueError, match="cuts"):
        make()


def test_what_the_data_settle_is_no_argument():
    for kind in (Date, Difference, Exact, JaroWinkler, Levenshtein, Name):
        assert not [name for name in inspect.signature(kind).parameters if name.startswith("_")]
    given = Date()
    adapted = compared(["1985", "1985-03-24"], given).fields[0].comparator
    assert "equal as far as known" in pickle.loads(pickle.dumps(adapted)).labels
    assert "equal as far as known" not in given.labels
