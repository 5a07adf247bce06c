"""Every public estimator keeps scikit-learn's conventions."""

import copy
import inspect
import pickle
from functools import cache
from html import escape

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, estimator_html_repr, get_tags
from sklearn.utils.validation import check_is_fitted

import linkcr
from linkcr.compare import Name

from helpers.marks import allows

pytestmark = allows("Convergence", "Size")  # the chains are short, and `LatentClass` gets two lists

PUBLIC = [getattr(linkcr, name) for name in linkcr.__all__]
ESTIMATORS = [item for item in PUBLIC if inspect.isclass(item) and issubclass(item, BaseEstimator)]
LINKERS = [kind for kind in ESTIMATORS if hasattr(kind, "transform")]
# The others fit a matrix of random numbers.
CHECKS = [
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    estimator_checks.check_estimator_cloneable,
    estimator_checks.check_estimator_repr,
    estimator_checks.check_estimator_tags_renamed,
    estimator_checks.check_get_params_invariance,
    estimator_checks.check_mixin_order,
    estimator_checks.check_no_attributes_set_in_init,
    estimator_checks.check_parameters_default_constructible,
    estimator_checks.check_set_params,
    estimator_checks.check_valid_tag_types,
]
QUICK = {"n_chains": 1, "n_draws": 8, "n_warmup": 4, "random_state": 0}

PEOPLE = pd.DataFrame(np.random.default_rng(0).integers(30, size=(40, 4)), columns=list("wxyz"))
LISTS = {"a": PEOPLE[:28], "b": PEOPLE[14:]}
NEEDED = {linkcr.GaussianLinker: {"fields": list(PEOPLE)}, linkcr.DingFienberg: {"alpha": 0.9, "beta": 0.01}}
TABLE = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "count": [60, 40, 20]})


def data(kind):
    return LISTS if kind in LINKERS else TABLE


def quick(kind):
    model = kind()
    settings = {name: value for name, value in QUICK.items() if name in model.get_params()}
    return model.set_params(**settings, **NEEDED.get(kind, {}))


@cache
def fitted(kind):
    return quick(kind).fit(data(kind))


def outcome(model):
    if hasattr(model, "transform"):
        return model.labels_.tolist(), model.transform(LISTS).counts.tolist()
    return tuple((model.posterior_ if hasattr(model, "posterior_") else model.estimate_).interval(0.9))


def test_the_estimators_are_found():
    assert len(LINKERS) >= 6 and len(ESTIMATORS) >= len(LINKERS) + 6


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_checks_that_need_no_matrix(kind):
    for check in CHECKS:
        check(kind.__name__, kind())


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_tags_describe_the_input(kind):
    tags = get_tags(kind())
    assert (tags.requires_fit, tags.target_tags.required, tags.non_deterministic) == (True, False, False)
    assert (tags.input_tags.two_d_array, tags.input_tags.allow_nan) == (False, kind in LINKERS)
    if kind in LINKERS:
        assert tags.transformer_tags.preserves_dtype == []
    with pytest.raises(TypeError, match=r"data frame.*got ndarray"):
        quick(kind).fit(np.ones((5, 2)))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_fitting_adds_fitted_attributes_and_changes_nothing_else(kind):
    model = clone(fitted(kind))
    before = copy.deepcopy(vars(model))
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    assert model.fit(data(kind), None) is model
    check_is_fitted(model)
    assert {name: value for name, value in vars(model).items() if "_" not in (name[0], name[-1])} == before
    assert outcome(model) == outcome(fitted(kind)) == outcome(model.fit(data(kind)))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_fitted_estimator_can_be_pickled_and_shown(kind):
    model = pickle.loads(pickle.dumps(fitted(kind)))
    assert outcome(model) == outcome(fitted(kind))
    assert repr(kind()) == f"{kind.__name__}()"
    assert eval(repr(model), {kind.__name__: kind}).get_params() == model.get_params()
    page = estimator_html_repr(model)
    assert kind.__name__ in page and "<span>Fitted</span>" in page
    assert "<span>Not fitted</span>" in estimator_html_repr(kind())


@pytest.mark.parametrize("kind", LINKERS)
def test_an_unfitted_linker_says_so(kind):
    with pytest.raises(NotFittedError, match=kind.__name__):
        kind().transform(LISTS)


def test_a_pipeline_passes_settings_to_its_steps():
    fields = {"w": Name(missing=["<none>"]), "x": "exact", "y": "exact", "z": "exact"}
    model = make_pipeline(quick(linkcr.PartitionLinker), linkcr.Petersen())
    model.set_params(partitionlinker__fields=fields, partitionlinker__n_draws=5, petersen__chapman=True)
    model = clone(model)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    with pytest.raises(ValueError, match="Invalid parameter 'draws'"):
        model.set_params(partitionlinker__draws=5)

    stacked = pd.concat(LISTS, names=["list", None]).reset_index(level="list")
    with config_context(transform_output="pandas"):
        model.fit(stacked, partitionlinker__source="list")
    check_is_fitted(model)
    tables = model[:-1].transform(stacked)
    assert (model[0].fields_, len(tables), tables.lists) == (fields, 5, ("a", "b"))
    assert model[-1].estimate_.value == linkcr.Petersen(chapman=True).fit(tables).estimate_.value
    page = estimator_html_repr(model)
    assert escape("<none>") in page and "<none>" not in page
