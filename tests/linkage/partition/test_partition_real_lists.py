"""Whole fits on lists with movers, relatives and habits."""

import numpy as np
import pandas as pd
import pytest

import linkcr
from linkcr import PartitionLinker
from linkcr.compare import AutoBlocking
from linkcr.datasets import make_lists
from linkcr.linkage.dependence.model import NonMatches
from linkcr.metrics import pairwise_scores

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

TWO = make_lists(900, coverage={"a": 0.6, "b": 0.6}, duplicate_rate=0, random_state=0)
A, B = TWO.lists.values()


def fit(lists, fields=None, **settings):
    return PartitionLinker(fields, **{"n_draws": 50, "n_warmup": 50, "random_state": 0} | settings).fit(lists)


def error_in_links(linker, labels):
    """As a share of the true links, which is about the error in N of two lists."""
    return (len(set(labels)) - linker.posterior_.tables().counts.sum(axis=1).mean()) / (len(labels) - len(set(labels)))


def doubts(linker):
    return " ".join(message for message in linker.posterior_.warnings if not message.startswith("The chains"))


@allows("Linkage")
def test_movers_are_one_person_and_households_are_not():
    made = make_lists(
        1500,
        coverage=(1,),
        household_size=2.5,
        address=True,
        duplicate_rate=0.8,
        duplicate_move_rate=0.9,
        random_state=0,
    )
    linker = fit(made.lists)
    assert abs(error_in_links(linker, made.labels)) < 0.01
    assert pairwise_scores(made.labels, linker.labels_).f1 > 0.99
    assert doubts(linker) == ""
    assert (
        error_in_links(fit(made.lists, dependence=False, n_draws=5, n_warmup=20, blocking=AutoBlocking()), made.labels)
        > 0.2
    )


@pytest.mark.parametrize("duplicates", [True, False])
@allows("Linkage")
def test_siblings_with_two_surnames_stay_apart(duplicates):
    made = make_lists(
        1500, coverage=(0.6, 0.6), household_size=3, second_surname=True, duplicate_rate=0, random_state=0
    )
    linker = fit(made.lists, dict.fromkeys(["given", "family", "second_family"], "name"), duplicates=duplicates)
    assert abs(error_in_links(linker, made.labels)) < 0.04


def test_twins_stay_apart():
    made = make_lists(1500, coverage=(0.6, 0.6), twin_rate=0.1, random_state=0)
    assert abs(error_in_links(fit(made.lists), made.labels)) < 0.015
    assert error_in_links(fit(made.lists, roles={"given": "family"}), made.labels) > 0.05


def test_dozens_of_records_in_two_spellings_stay_whole():
    rng = np.random.default_rng(0)
    people = A[["given", "family"]].dropna().drop_duplicates("family")
    labels = np.repeat(np.arange(len(people)), rng.zipf(1.7, len(people)).clip(max=90))
    frame = people.iloc[labels].reset_index(drop=True)
    frame["given"] += np.where((labels % 2 == 0) & (rng.random(len(labels)) < 0.4), " K.", "")
    linker = fit(frame, n_draws=100, n_warmup=100)
    assert pairwise_scores(labels, linker.labels_).f1 > 0.98
    likely = linker.posterior_.pairs(0.5)
    assert np.sum(labels[likely.left] == labels[likely.right]) > 0.97 * (np.bincount(labels)[labels] - 1).sum() / 2


HABITS = {
    "whole name": (A, B.drop(columns=["given", "family"]).assign(name=B.given + " " + B.family), "whole names"),
    "given against whole": (
        A.drop(columns="family"),
        B.drop(columns="family").assign(given=B.given + " " + B.family),
        "part of the",
    ),
    "initials": (A, B.assign(given=B.given.str[0]), "initial"),
    "exchanged": (A, B.rename(columns={"given": "family", "family": "given"}), "other way round"),
    "heaped": (A, B.assign(born=B.born.str[:4] + "-01-01"), "heaps"),
    "recoded": (A, B.assign(sex=B.sex.map({"M": "1", "F": "2"})), "write 'sex' differently"),
}


@pytest.mark.parametrize("habit", HABITS)
@allows("Input")
def test_a_habit_is_used_and_reported(habit, tmp_path):
    one, other, words = HABITS[habit]
    lists = {"a": one, "b": other}
    linker = fit(lists)
    assert abs(error_in_links(linker, TWO.labels)) < 0.025
    assert words in " ".join(linker.posterior_.habits)
    assert ("no value in common" in doubts(linker)) if habit == "recoded" else doubts(linker) == ""
    assert linker.transform(lists) is linker.posterior_.tables()
    linkcr.save(linker.posterior_, tmp_path / "x.linkcr")
    assert words in linkcr.load(tmp_path / "x.linkcr").summary()


def test_habits_are_read_before_strata_are_made():
    one, other, words = HABITS["whole name"]
    areas = np.split(TWO.labels % 3, [len(one)])
    linker = fit([frame.assign(area=area) for frame, area in zip((one, other), areas, strict=True)], strata="area")
    assert abs(error_in_links(linker, TWO.labels)) < 0.025
    assert sum(words in habit for habit in linker.posterior_.habits) == 1


def test_declared_aliases_do_not_teach_that_names_differ():
    aliases = A[:80].assign(given=B.given[:80], family=B.family[80:160].to_numpy()).dropna(subset=["given", "family"])
    known = np.column_stack([aliases.index, len(A) + np.arange(len(aliases))])
    linker = fit([pd.concat([A, aliases]), B], known_same=known)
    assert linker.posterior_.parameters["m[family]"][..., -1].mean() < 0.02
    assert abs(linker.posterior_.tables().counts[:, 3].mean() / TWO.tables().counts[0, 3] - 1) < 0.015


def test_roles_are_shown_and_checked():
    roles = fit(TWO.lists, roles={"postcode": "unknown"}).roles_
    assert roles == {"given": "own", "family": "family", "born": "birth", "sex": "own", "postcode": "unknown"}
    for settings, message in (
        ({"roles": {"town": "home"}}, "roles names 'town', but the fields are"),
        ({"roles": {"given": "mine"}}, "unknown role 'mine'"),
        ({"roles": ["own"]}, "roles must map"),
        ({"roles": {"given": "own"}, "likelihood": "pairwise"}, "roles are for"),
        ({"dependence": "no"}, "dependence"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            fit(TWO.lists, **settings)


@allows("Linkage")
def test_links_that_no_own_field_speaks_for_are_warned_of():
    made = make_lists(600, household_size=3, address=True, random_state=0)
    fields = {name: made.fields[name] for name in ("family", "street", "house", "sex")}
    assert "rest on fields that relatives or neighbours share" in doubts(fit(made.lists, fields))


@allows("Linkage")
def test_the_stated_shift_is_what_smaller_weights_do(monkeypatch):
    made = make_lists(800, coverage=(0.6, 0.6), error_rate=0.15, duplicate_rate=0, random_state=0)
    linker = PartitionLinker({"given": "name", "family": "name"}, duplicates=False, n_draws=500, random_state=0)
    before = linker.fit(made.lists).posterior_
    assert f"off by about {before._misfit_shift():.1%}" in doubts(linker)

    weigh = NonMatches.weigh

    def weigh_less(*arguments):
        pairs, offset = weigh(*arguments)
        return pairs, offset - np.float32(np.log(1.25))

    monkeypatch.setattr(NonMatches, "weigh", weigh_less)
    after = linker.fit(made.lists).posterior_
    shift = np.log(before.tables().counts[:, 3]).mean() - np.log(after.tables().counts[:, 3]).mean()
    assert 0.5 < shift / before._misfit_shift() < 1.1  # a tangent, which overstates a convex curve


def test_half_of_a_list_with_its_names_exchanged():
    turned = B.index % 2 == 0
    other = B.assign(given=B.given.mask(turned, B.family), family=B.family.mask(turned, B.given))
    assert abs(error_in_links(fit([A, other]), TWO.labels)) < 0.025


def test_the_search_follows_lists_that_seldom_agree():
    """After a move, a marriage and a cut to the initial, a true pair lies far below the usual threshold."""
    made = make_lists(900, coverage=(0.6, 0.6), address=True, move_rate=0.7, duplicate_rate=0, random_state=0)
    one, other = made.lists.values()
    married = other.family.mask(other.index % 6 == 0, other.family[::-1].to_numpy())
    linker = fit([one, other.assign(given=other.given.str[0], family=married)], blocking=AutoBlocking(6))
    assert abs(error_in_links(linker, made.labels)) < 0.04


@allows("Linkage")
def test_identical_records_that_blocking_keeps_apart_are_not_folded():
    frame = pd.concat([A.assign(area=0), A[:50].assign(area=0), A[:50].assign(area=1)])
    labels = fit(frame, TWO.fields, blocking=["area"]).labels_
    assert (labels[len(A) : -50] == labels[:50]).all()
    assert not set(labels[-50:]) & set(labels[:-50])


@pytest.mark.parametrize(
    "extra",
    [
        {"age": lambda own: 2020 - pd.to_numeric(own.born.str[:4])},
        {"full_name": lambda own: own.given + " " + own.family},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_a_column_that_follows_from_others_does_not_count_twice(extra):
    made = make_lists(1200, coverage=(0.5, 0.4), random_state=0)
    lists = {name: frame.assign(**extra) for name, frame in made.lists.items()}
    tables = PartitionLinker(n_draws=30, n_warmup=30, random_state=0).fit_transform(lists)
    assert tables.counts.sum(axis=1).mean() == pytest.approx(len(set(made.labels)), rel=0.005)


@pytest.mark.parametrize("settings", [{}, {"covariates": ["sex"]}, {"strata": "half"}], ids=str)
@allows("Linkage")
def test_the_links_that_a_narrow_search_misses_reach_the_tables(settings, tmp_path):
    made = make_lists(3000, coverage=(0.7, 0.7), error_rate=0.3, missing_rate=0.15, duplicate_rate=0, random_state=0)
    half = iter(made.labels % 2)
    lists = {name: own.assign(half=[next(half) for _ in own.index]) for name, own in made.lists.items()}
    posterior = fit(lists, made.fields, duplicates=False, blocking=AutoBlocking(margin=1), **settings).posterior_
    tables, true = posterior.tables(), made.tables().counts[0, 3]
    drawn = len(made.labels) - np.array([posterior.labels(t).max() + 1 for t in range(posterior.n_draws)])
    assert drawn.max() < true - 10
    assert abs(tables.counts[:, 3].mean() - true) < 0.6 * (true - drawn.mean())
    assert tables.counts[:, 3].min() < true < tables.counts[:, 3].max()
    assert set(tables.counts[:, [1, 3]].sum(axis=1)) == {len(lists["list1"])}

    linkcr.save(posterior, tmp_path / "linkage.linkcr")
    loaded = linkcr.load(tmp_path / "linkage.linkcr")
    pd.testing.assert_frame_equal(loaded.tables().to_frame(), tables.to_frame())
    pd.testing.assert_frame_equal(loaded.diagnostics(), posterior.diagnostics())
