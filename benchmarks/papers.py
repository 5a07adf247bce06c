"""Rerun published simulation studies, and print our figures beside theirs.

    python benchmarks/papers.py                      # every study
    python benchmarks/papers.py categorical --help

A study is a module in this folder with `add_arguments(parser)` and `run(arguments)`, listed in STUDIES.
"""

import argparse

import study_categorical
import study_discretised
import study_gaussian
import study_known_parameters
import study_linkage_errors
import study_road_deaths

STUDIES = {
    "categorical": study_categorical,
    "gaussian": study_gaussian,
    "discretised": study_discretised,
    "known-parameters": study_known_parameters,
    "road-deaths": study_road_deaths,
    "linkage-errors": study_linkage_errors,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="study")
    for name, study in STUDIES.items():
        command = commands.add_parser(name, help=study.__doc__, description=study.__doc__)
        command.add_argument("--replicates", type=int, default=100, help="data sets for each row")
        command.add_argument("--seed", type=int, default=0)
        command.add_argument("--jobs", type=int, default=-1, help="processes; the figures do not depend on it")
        study.add_arguments(command)
    arguments = parser.parse_args()
    for chosen in [arguments] if arguments.study else [parser.parse_args([name]) for name in STUDIES]:
        STUDIES[chosen.study].run(chosen)


if __name__ == "__main__":
    main()
