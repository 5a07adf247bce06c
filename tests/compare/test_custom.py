import pickle

import numpy as np
import pandas as pd
import pytest
from rapidfuzz.distance import Levenshtein as Edits

from linkcr import FellegiSunter, PartitionLinker
from linkcr.compare import AutoBlocking, Custom, Levenshtein
from linkcr.compare._candidates import find_candidates
from linkcr.compare._records import ComparedRecords
from linkcr.datasets import make_lists
from linkcr.records import collect_lists

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

MADE = make_lists(150, coverage=(0.7, 0.7), error_rate=0.2, random_state=0)
SHORT = {"n_draws": 20, "n_warmup": 10, "random_state": 0}


def by_edits(one, other):
    return {1: "one", 2: "two"}.get(Edits.distance(one, other))


def test_a_function_that_mimics_a_comparator_gives_its_draws():
    own, built_in = (
        PartitionLinker(MADE.fields | {"postcode": kind}, blocking="all", **SHORT).fit(MADE.lists)
        for kind in (Custom(by_edits, ["one", "two"]), Levenshtein((1, 2)))
    )
    assert own.comparators_["postcode"].labels == ("equal", "one", "two", "different")
    np.testing.assert_equal(own.posterior_.parameters, built_in.posterior_.parameters)
    assert own.posterior_.pairs().equals(built_in.posterior_.pairs())


@pytest.mark.parametrize(("key", "n_found"), [(abs, 500), (None, 0)])
@allows("Input")
def test_a_key_lets_the_search_find_values_that_only_the_function_knows_to_be_close(key, n_found):
    lists = collect_lists([pd.DataFrame({"x": sign * np.arange(1.0, 501)}) for sign in (1, -1)])
    negated = Custom(lambda one, other: "negated" if one == -other else None, ["negated"], "number", key)
    records = ComparedRecords(lists, {"x": negated}, np.ones(2, bool))
    pairs = find_candidates(records, AutoBlocking(margin=3))
    assert (pairs.right - pairs.left).tolist() == [500] * n_found


def test_a_lambda_resumes_from_a_checkpoint_and_stays_out_of_the_posterior(tmp_path):
    def fit():
        fields = MADE.fields | {"sex": Custom(lambda one, other: None, ["near"])}
        return PartitionLinker(fields, checkpoint=tmp_path, **SHORT).fit(MADE.lists).posterior_

    assert pickle.loads(pickle.dumps(fit())).pairs().equals(fit().pairs())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"compare": "edits"}, "must be functions"),
        ({"levels": []}, "1 to 20 distinct names"),
        ({"levels": ["near", "equal"]}, "1 to 20 distinct names"),
        ({"kind": "date"}, "kind must be one of"),
        ({"compare": lambda one, other: 1}, r"must return one of \('one', 'two'\) or None; got 1"),
        ({"compare": lambda one, other: "equal"}, "must return one of"),
        ({"compare": lambda one, other: one - other}, "unsupported operand"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FellegiSunter({"given": Custom(**{"compare": by_edits, "levels": ["one", "two"]} | settings)}).fit(MADE.lists)
