from sklearn.pipeline import make_pipeline

import linkcr
from linkcr import GraphicalModels, PartitionLinker
from linkcr.datasets import make_lists


def test_sensitivity_changes_one_thing_at_a_time():
    made = make_lists(200, coverage=(0.7, 0.7), duplicate_rate=0, random_state=0)
    model = make_pipeline(
        PartitionLinker(made.fields, duplicates=False, n_draws=100, n_warmup=20, random_state=0), GraphicalModels()
    )
    table = linkcr.sensitivity(model, made.lists)
    assert set(table.index.get_level_values("changed")) == {
        "nothing",
        "linkage prior",
        "non-matches",
        "candidates",
        "size prior",
        "size model",
    }
    assert not hasattr(model[0], "posterior_")
    assert table.estimate.iloc[0] == model.fit(made.lists)[-1].posterior_.median()
    assert table.change.abs().max() < 0.03
