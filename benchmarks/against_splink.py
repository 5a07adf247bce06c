"""Run linkcr and Splink in turn on the same generated lists, and compare time, peak memory and F1.

    pip install ".[benchmark]"
    python benchmarks/against_splink.py 100000 1000000 [--runs 3] [--lists 3] [--duplicates] [--stages] [--command]

Each fit has a new process. Its time runs from before the tool is imported until each record has a person, and its
memory includes the lists. It needs Linux or macOS.
"""

import argparse
import cProfile
import pickle
import pstats
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

STAGES = {
    "reading the values": ("linker.py", "_read"),
    "level counts": ("_records.py", "__init__"),
    "candidate search and comparison": ("_candidates.py", "find_candidates"),
    "fitting the non-matches": ("model.py", "__init__"),
    "weighing the candidates": ("special_pairs.py", "weigh_and_fold"),
    "the graph": ("linker.py", "_build_sampler"),
    "warm-up": ("run.py", "warm_up"),
    "sampling": ("run.py", "sample"),
    "pair probabilities": ("draws.py", "pair_probabilities"),
    "point estimate": ("posterior.py", "point_estimate"),
}


def generate(path, records, n_lists, duplicates):
    from linkcr.datasets import make_lists

    made = make_lists(records, coverage=[1 / n_lists] * n_lists, duplicate_rate=0.02 * duplicates, random_state=0)
    path.write_bytes(pickle.dumps((made.lists, made.fields, made.labels)))


def fit_linkcr(lists, fields, duplicates):
    from linkcr import PartitionLinker

    linker = PartitionLinker(fields, duplicates=duplicates, random_state=0, verbose=False).fit(lists)
    return linker.labels_, linker.posterior_


def fit_splink(lists, fields, duplicates):
    """Splink's ready-made comparisons, and a blocking rule for every two of the four selective fields."""
    import splink
    from splink import comparison_library as library

    ends = np.cumsum([len(frame) for frame in lists.values()])
    database = splink.DuckDBAPI()
    tables = [
        database.register(frame.assign(unique_id=np.arange(end - len(frame), end)), dataset_display_name=name)
        for (name, frame), end in zip(lists.items(), ends, strict=True)
    ]
    settings = splink.SettingsCreator(
        link_type="link_and_dedupe" if duplicates else "link_only",
        blocking_rules_to_generate_predictions=[
            splink.block_on(*two) for two in combinations([name for name in fields if name != "sex"], 2)
        ],
        comparisons=[
            *map(library.NameComparison, ("given", "family")),
            library.DateOfBirthComparison("born", input_is_string=True),
            library.DamerauLevenshteinAtThresholds("postcode", [1, 2]),
            library.ExactMatch("sex"),
        ],
    )
    linker = splink.Linker(tables, settings, log_level="ERROR")
    train = linker.training
    train.estimate_probability_two_random_records_match([splink.block_on("given", "family", "born")], recall=0.6)
    train.estimate_u_using_random_sampling(max_pairs=1e7, seed=0)
    train.estimate_parameters_using_expectation_maximisation(splink.block_on("given", "family"))
    train.estimate_parameters_using_expectation_maximisation(splink.block_on("born", "postcode"))
    scored = linker.inference.predict(threshold_match_probability=0.5)
    if duplicates:
        people = linker.clustering.cluster_pairwise_predictions_at_threshold(scored, 0.5)
    else:
        people = linker.clustering.cluster_using_single_best_links(scored, list(lists), 0.5)
    return people.as_pandas_dataframe().sort_values("unique_id").cluster_id.factorize()[0], None


def measure(fit, path, duplicates):
    lists, fields, truth = pickle.loads(path.read_bytes())
    start = time.perf_counter()
    labels, posterior = fit(lists, fields, duplicates)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)

    from linkcr.metrics import pairwise_scores

    row = {"records": len(truth), "seconds": seconds, "GiB": peak, "F1": pairwise_scores(truth, labels).f1}
    if posterior is not None:
        listed = posterior.diagnostics().loc["listed"]
        row |= {"effective draws": listed.ess, "R-hat": listed.r_hat}
    return row


def time_stages(path, duplicates):
    """Seconds of the clock, as the main thread sees them while it waits for the others."""
    lists, fields, _ = pickle.loads(path.read_bytes())
    start = time.perf_counter()
    from linkcr import PartitionLinker  # noqa: F401

    seconds, profile = {"imports": time.perf_counter() - start}, cProfile.Profile()
    profile.runcall(fit_linkcr, lists, fields, duplicates)
    total, calls = time.perf_counter() - start, pstats.Stats(profile).stats
    spent = {(Path(file).name, function): row[3] for (file, _, function), row in calls.items()}
    seconds |= {stage: spent[place] for stage, place in STAGES.items()}
    return pd.Series(seconds | {"the rest": total - sum(seconds.values()), "all": total})


def time_command(path, duplicates):
    """`linkcr estimate --out` on the same lists as CSV files, from the start of its process to the end."""
    files = {path.with_name(f"{name}.csv"): frame for name, frame in pickle.loads(path.read_bytes())[0].items()}
    for file, frame in files.items():
        frame.to_csv(file, index=False)
    options = ["--seed", "0", "--out", path.with_name("out"), "--overwrite", *["--no-duplicates"] * (not duplicates)]
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "linkcr", "estimate", *files, *options], check=True, capture_output=True)
    return {"seconds": time.perf_counter() - start}


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(work, *arguments).result()


def compare(path, runs, duplicates, command):
    tools = {"linkcr": (measure, fit_linkcr), "Splink": (measure, fit_splink)}
    if command:
        tools["the command"] = (time_command,)
    rows = [
        {"tool": name, **in_new_process(*work, path, duplicates)} for _ in range(runs) for name, work in tools.items()
    ]
    medians = pd.DataFrame(rows).groupby("tool", sort=False).median()
    medians.loc["ratio"] = (medians.loc["linkcr"] / medians.loc["Splink"])[["seconds", "GiB"]]
    return medians


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("records", type=int, nargs="+", help="about how many, in all lists together")
    parser.add_argument("--runs", type=int, default=3, help="the median of these is shown")
    parser.add_argument("--lists", type=int, default=2)
    parser.add_argument("--duplicates", action="store_true", help="the lists hold duplicates, and both tools are told")
    parser.add_argument("--stages", action="store_true", help="also show where linkcr's time goes")
    parser.add_argument("--command", action="store_true", help="also time linkcr estimate --out")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lists.pickle"
        for records in asked.records:
            in_new_process(generate, path, records, asked.lists, asked.duplicates)
            print(compare(path, asked.runs, asked.duplicates, asked.command).round(4).to_string(na_rep=""), flush=True)
            if asked.stages:
                print(in_new_process(time_stages, path, asked.duplicates).round(1).to_string(), flush=True)
