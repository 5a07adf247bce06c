"""The library's messages name Python arguments. The command's must name its flags."""

import ast
import re
import shlex

from linkcr.cli.report._privacy import QUOTED

_FILLERS = re.compile(rf"(Column ({QUOTED}).*)give the field's comparator missing=(\[.*\])\.", re.DOTALL)
_PHRASES = {
    r"linkcr\.compare\.Date\(dayfirst=True\) or dayfirst=False, or a mapping from list name to either": (
        "--dayfirst or --monthfirst, or for one list --dayfirst-in LIST or --monthfirst-in LIST"
    ),
    r"give dayfirst as a mapping from list name to True or False": "use --dayfirst-in LIST or --monthfirst-in LIST",
    r"\bdayfirst=True": "--dayfirst",
    r"\bdayfirst=False": "--monthfirst",
    r"pass (the file's )?encoding to linkcr\.read_list": "name its encoding with --encoding",
    r"rename it with linkcr\.read_list\(path, rename=.*?\) or the frame's own rename": (
        "rename it with --rename LIST:OLD=NEW"
    ),
    r"give the field the kind 'number' and declare them missing": "use --field COLUMN=number and --missing",
    r"as in sheet=": "as in --sheet ",
    r"^encoding=": "--encoding ",
    r"name it in fields": "name it with --field, as well as every other column to compare",
    r"allow duplicates in this list": "allow duplicates in this list with --duplicates-in LIST",
    r"Add fields, give narrower blocking, or": "Add fields with --field, or",
    r"Leave it out with lists=": "Leave it out by naming each of the others with --list",
    r"name the lists with lists=": "name each list with --list",
    r"blocking=(?:linkcr\.compare\.)?AutoBlocking\(margin=(\d+)\)": r"--margin \1",
    r"Add fields, and see linkcr\.sensitivity": "Add fields with --field, and see how the result moves without each",
    r"\bHypergeometric gives": "--model hypergeometric gives",
    r"Choose two, as in lists=\[.*\]": "Choose two with --list",
    r"Choose some with lists=": "Choose some with --list",
    r"^graphs='all'": "--model graphical",
    r"graphs='independence' or the graphs themselves": "--model independence",
    r"For more, use PartitionLinker or EntityLinker": "For more, use --linker partition or --linker entity",
    r"Pass two frames, or name the column that tells the lists apart with source": "Give two files",
    r"use PartitionLinker": "use --linker partition",
    r"So posterior_\.size is": "So the size of --model joint is",
    r"with duplicates=, or fit a size model such as GraphicalModels to the capture tables": (
        "with --no-duplicates or --duplicates-in, or use --model graphical"
    ),
    r"pass duplicates=False": "use --no-duplicates",
    r"(or|with) GraphicalModels": r"\1 --model graphical",
    r"\bBayesianLogLinear\b": "--model bayesian-loglinear",
    r"\bLogistic would": "--model logistic would",
    r"interval='bootstrap'": "--bootstrap",
    r"say that it is a (number|category)": r"give it as --covariate COLUMN=\1",
    r"Name it in the linker's covariates too": "Link the lists again with --covariate",
    r"^DingFienberg needs alpha and beta": "--model ding-fienberg needs --alpha and --beta",
    r"FellegiSunter\(method='em'\)": "--linker fellegi-sunter",
    r"use Petersen": "use --model petersen",
    r"^model must be (.*), 'aic', 'bic', or a sequence of terms": r"--loglinear must be \1, 'aic' or 'bic'",
    r"^(model|graphs) names the list": "--dependent names the list",
    r"give checkpoint a new path": "give --checkpoint a new path",
    r"\brandom_state(?=: \d+ then)": "--seed",
    r"or leave it as None": "or leave it out",
    r"^weights ": "--weights ",
    r"the lists with strata": "the lists with --strata",
    r"Report the median and the interval, which do not, or set": "If you need the mean, set",  # they may be withheld
    r"(\(|the first is )records? \d+[^)]*(?=\))": r"\g<0>, counting from 0 through the files in order",
}
_FLAGS = {
    "max_candidates": "--max-candidates",
    "max_size": "--max-size",
    "n_draws": "--draws",
    "n_warmup": "--warmup",
    "prior_count": "--prior-count",
    "size_prior": "--size-prior",
    "n_classes": "--classes",
    "odds_ratio": "--odds-ratio",
    "out_of_scope": "--out-of-scope",
}
_ARGUMENT = re.compile(rf"""(?<![^\s(])({"|".join(_FLAGS)})(=|(?=[.,:]?(?:\s|$)))""")  # not in a path or in quotes


def in_command_terms(message: str) -> str:
    if fillers := _FILLERS.fullmatch(message):
        column, values = ast.literal_eval(fillers[2]), ast.literal_eval(fillers[3])
        return f"{fillers[1]}add " + " ".join(f"--missing {shlex.quote(f'{column}={value}')}" for value in values)
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _ARGUMENT.sub(lambda found: _FLAGS[found[1]] + " " * len(found[2]), message)
