import numpy as np
import pandas as pd
import pytest

from linkcr.compare import Name
from linkcr.compare._habits import read_habits
from linkcr.compare._kinds import choose_fields
from linkcr.compare._records import ComparedRecords
from linkcr.compare._roles import choose_roles, role_by_header
from linkcr.compare._whole_names import split_whole_names
from linkcr.datasets import make_lists
from linkcr.records import collect_lists

from helpers.marks import allows

MADE = make_lists(900, household_size=2.5, second_surname=True, missing_rate=0, random_state=0)
A, B, C = MADE.lists.values()


def cells(lists, k, column):
    return lists.written(column, lists.members[k]).tolist()


def label_of(one, other, kind, others=()):
    lists = collect_lists(pd.DataFrame({"x": [one, other, *others]}))
    records = ComparedRecords(lists, {"x": kind}, np.array([False]), roles={"x": "own"})
    return records.fields[0].comparator.labels[records.levels(np.array([0]), np.array([1]))[0, 0]]


@pytest.mark.parametrize(
    ("role", "headers"),
    [
        ("own", ["first_name", "Given Name", "name", "Nombres", "Prénom", "sex", "E-mail address", "ssn"]),
        ("birth", ["dob", "dateOfBirth", "age", "fecha_nacimiento", "Geburtsdatum", "birth_year"]),
        ("family", ["last_name", "Surname", "second_surname", "apellido2", "mother's name", "Nachname"]),
        ("home", ["street_name", "house_number", "ZIP", "phone", "Dirección", "city", "address_1"]),
        ("unknown", ["birth_place", "place of birth", "date_of_death", "lugar de nacimiento"]),
        (None, ["job", "x1", "race", "ethnicity", "message"]),
    ],
)
def test_headers_tell_roles(role, headers):
    assert {header: role_by_header(header) for header in headers} == dict.fromkeys(headers, role)


@pytest.mark.parametrize("other", ["sex", "postcode"])
def test_values_tell_roles_where_headers_do_not(other):
    names = {"family": "x1", "given": "x2", "born": "x3", other: "x4"}
    lists = collect_lists([frame[list(names)].rename(columns=names) for frame in (A, B, C)])
    assert choose_roles(lists, choose_fields(lists, None)) == {
        "x1": "unknown",
        "x2": "own",
        "x3": "birth",
        "x4": "unknown",
    }


def test_dates_within_a_few_years_are_not_births():
    lists = collect_lists(pd.DataFrame({"date": pd.date_range("2015-01-01", periods=900)}))
    assert choose_roles(lists, {"date": "date"}) == {"date": "unknown"}
    assert choose_roles(lists, {"date": "date"}, {"DATE": "birth"}) == {"date": "birth"}


def test_lists_without_habits_are_left_alone():
    lists = collect_lists(MADE.lists)
    assert read_habits(lists, MADE.fields) == split_whole_names(lists) == (lists, [])
    lacking = collect_lists([A, B.drop(columns="family").assign(given=B.given + " " + B.given[::-1].to_numpy())])
    assert split_whole_names(lacking) == (lacking, [])


@pytest.mark.parametrize("columns", [("given", "family"), ("family", "second_family")])
def test_exchanged_columns_are_put_back(columns):
    exchanged = B.rename(columns=dict(zip(columns, columns[::-1], strict=True)))
    stacked = pd.concat({"a": A, "b": exchanged, "c": C}, names=["list"]).reset_index("list")
    lists, (habit,) = read_habits(collect_lists(stacked, "list"), MADE.fields)
    assert habit.startswith("List 'b' has the columns")
    assert [cells(lists, 1, name) for name in columns] == [B[name].str.lower().tolist() for name in columns]
    assert cells(lists, 2, "family") == C.family.tolist()


def test_two_surnames_are_not_read_as_exchanged():
    lists = collect_lists([frame.rename(columns={"family": "x", "second_family": "y"}) for frame in (A, B, C)])
    fields = {"x": "name", "y": "name"}
    for roles in (dict.fromkeys(fields, "family"), dict.fromkeys(fields, "unknown")):
        assert not ComparedRecords(lists, fields, np.zeros(3, bool), roles=roles).read_twice.any()


@pytest.mark.parametrize(("ending", "kept", "share"), [("-01-01", 4, 1), ("-07-01", 4, 0.1), ("-15", 7, 0.5)])
def test_heaped_dates_lose_what_is_not_known(ending, kept, share):
    heaped = np.arange(len(B)) < share * len(B)
    born = B.born.mask(heaped, B.born.str[:kept] + ending)
    lists, (habit,) = read_habits(collect_lists([A, B.assign(born=born)]), MADE.fields)
    assert "heaps" in habit
    assert cells(lists, 1, "born") == born.mask(born.str.endswith(ending), born.str[:kept]).tolist()


@pytest.mark.parametrize(("n_days", "massacre"), [(6, 0), (40, 0), (700, 300), (3000, 300)])
@allows("Input")
def test_events_that_fell_on_few_days_are_no_heap(n_days, massacre):
    days = np.append(np.random.default_rng(0).integers(n_days, size=1000), [5] * massacre).astype(int)
    lists = collect_lists(pd.DataFrame({"died": np.datetime64("2015-01-01") + days}))
    assert read_habits(lists, {"died": "date"})[1] == []


@pytest.mark.parametrize("header", ["full name", "given"])
@pytest.mark.parametrize("order", [("given", "family"), ("family", "given"), ("given", "family", "second_family")])
def test_whole_names_are_split_in_their_own_order(order, header):
    whole = B[["born"]].assign(**{header: B[list(order)].agg(", ".join, axis=1)})
    lists, (habit,) = split_whole_names(collect_lists([A[["born", *sorted(order)]], whole]))
    assert f"whole names in {header!r}" in habit
    assert [cells(lists, 1, name) for name in order] == [B[name].str.lower().tolist() for name in order]
    assert set(lists.shared_columns) == {"born", *order}


WHOLE = B[["born"]].assign(name=B.given + " " + B.family)
SPLIT = A[["born", "given", "family"]]


def test_a_column_that_is_filled_far_down_is_not_overwritten():
    late = pd.concat([WHOLE] * 4 + [B[["born", "given", "family"]]], ignore_index=True)
    assert late.given.first_valid_index() > 1000
    lists, habits = split_whole_names(collect_lists([SPLIT, late]))
    assert not habits
    assert cells(lists, 1, "given")[-len(B) :] == B.given.tolist()


def test_whole_names_that_begin_far_down_are_split():
    late = pd.concat([WHOLE.assign(name=None)] * 4 + [WHOLE], ignore_index=True)
    lists, _ = split_whole_names(collect_lists([SPLIT, late]))
    assert cells(lists, 1, "given")[-len(B) :] == B.given.str.lower().tolist()


@pytest.mark.parametrize("declared_for", ["name", "family"])
def test_a_filler_is_not_split_into_two_names(declared_for):
    fields = {"given": "name", "family": "name", declared_for: Name(missing="Not Known")}
    whole = WHOLE.assign(name=WHOLE.name.mask(WHOLE.index < 20, "NOT KNOWN"))
    lists, _ = split_whole_names(collect_lists([SPLIT, whole]), fields)
    assert cells(lists, 1, "given")[:21] == [""] * 20 + [B.given[20].lower()]
    assert cells(lists, 1, "family")[:20] == [""] * 20


def test_a_split_name_does_not_count_again_as_a_whole():
    lists, _ = split_whole_names(collect_lists([SPLIT, WHOLE]), dict.fromkeys(["name", "given", "family"], "name"))
    assert pd.isna(cells(lists, 1, "name")).all()


def test_a_name_is_cut_where_the_other_list_would_cut_it():
    def with_particles(frame):
        return frame.family.mask(frame.index % 3 == 0, "van der " + frame.family)

    given = B.given.mask(B.index % 2 == 0, B.given + " " + B.given[::-1].to_numpy())
    whole = pd.DataFrame({"name": [*(given + " " + with_particles(B)), "Madonna", None]})
    lists, _ = split_whole_names(collect_lists([A[["given"]].assign(family=with_particles(A)), whole]))
    assert np.mean(cells(lists, 1, "family")[:-2] == with_particles(B).str.lower()) > 0.97
    assert [a + b for a, b in zip(cells(lists, 1, "given"), cells(lists, 1, "family"), strict=True)][-2:] == [
        "madonna",
        "",
    ]


@pytest.mark.parametrize(
    ("one", "other", "is_part"),
    [
        ("john p", "john paul", True),
        ("j smith", "john a smith", True),
        ("john p", "peter j", False),
        ("john", "mary j", False),
    ],
)
def test_initials_abbreviate_words_in_order(one, other, is_part):
    assert (label_of(one, other, "name") == "part of the other") == is_part


@pytest.mark.parametrize(
    ("one", "other", "label"),
    [
        ("Garfield Day Care Centre", "Day Care Centre, Garfield", "nearly equal"),
        ("Garfield Day Care Centre", "Garfeild Day Care Centre", "nearly equal"),
        ("Garfield", "Garfield Park Day Care Centre of Harlow", "within the other"),
        ("Garfield Wren Hall", "Annex of Hall and Garfield Oak", "mostly alike"),
        ("Day Care Centre Garfield Wren", "Humboldt Lark Centre Day Care", "different"),
    ],
)
def test_text_is_compared_by_its_rare_words(one, other, label):
    assert label_of(one, other, "text", [f"day care centre of {name}" for name in A.family]) == label


def test_whole_names_have_a_level_for_a_word_in_common():
    assert label_of("smith mary", "kowalczyk mary", "name") == "a word in common"
    assert label_of("smith j", "kowalczyk j", "name") == "different"
    assert label_of("smith mary", "kowalczyk mary", "name", others=["ann", "bob", "cy"]) == "different"


@pytest.mark.parametrize(
    ("extra", "dropped", "restated"),
    [
        (lambda own: own.given + " " + own.family, [], "extra"),
        (lambda own: own.given.str[0] + own.family.str[0], [], "extra"),
        (lambda own: own.family + " " + own.given, ["family"], "given"),
        (lambda own: own.given[::-1].to_numpy(), [], None),
        (lambda own: own.given[::-1].str[0].to_numpy(), [], None),
    ],
)
def test_a_name_that_a_record_gives_twice_is_used_once(extra, dropped, restated):
    lists = collect_lists([own.assign(extra=extra).drop(columns=dropped) for own in (A, B)])
    lists, habits = read_habits(lists, choose_fields(lists, None))
    assert [habit.split("'")[1] for habit in habits] == [restated] * bool(restated)
    assert [name for name in ("extra", "given") if pd.isna(cells(lists, 1, name)).all()] == [restated] * bool(restated)


def test_a_restated_name_stays_where_a_part_is_missing():
    frame = A.assign(name=A.given + " " + A.family, given=A.given.mask(A.index < 5))
    lists, _ = read_habits(collect_lists(frame), dict.fromkeys(["given", "family", "name"], "name"))
    assert cells(lists, 0, "name")[:6] == [*frame.name[:5], None]
