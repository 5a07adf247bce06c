"""Results in files that every later release opens. The format is set out in docs/saving.md."""

from os import PathLike
from typing import Any

import numpy as np

from linkcr._saving._archive import read_archive, write_archive
from linkcr._saving._results import Result, describe, rebuild
from linkcr._utils.warnings import Kind, name_strata, warn
from linkcr.tables import CaptureTables

_FEW_PEOPLE = 3


def save(result: Result, path: str | PathLike[str]) -> None:
    """Write a result to a file that this and every later release can open.

    The file is a zip of JSON and NumPy arrays, without pickle. It replaces any file at `path` in one step, so a
    failed write leaves the old one as it was.

    Parameters
    ----------
    result : LinkagePosterior, CaptureTables, SizePosterior or Estimate
        Capture tables are saved as counts, with the names of the lists and strata and the values of any covariates.
    path : str or path
        By convention it ends in ``.linkcr``. No suffix is added.

    See Also
    --------
    load

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tables.linkcr")
    ...     save(CaptureTables([0, 60, 40, 20], ["police", "hospital"]), path)
    ...     load(path).lists
    ('police', 'hospital')
    """
    write_archive(describe(result), path)
    if isinstance(result, CaptureTables) and result.by_stratum:
        listed = {name: part._listed.mean() for name, part in result.by_stratum.items()}
        if small := [name for name, people in listed.items() if 0 < people < _FEW_PEOPLE]:
            warn(
                Kind.FEW_PEOPLE(
                    "The saved tables name their strata, and ",
                    name_strata(small, len(listed)),
                    f" list fewer than {_FEW_PEOPLE} people, whom a name could single out. Before you share the file, "
                    "consider merging or renaming them.",
                )
            )
    if isinstance(result, CaptureTables) and (groups := result._groups):
        for covariate, codes in zip(groups.covariates, groups.codes.T, strict=True):
            people = np.bincount(codes + 1, groups.counts.mean(axis=0))[1:]
            if not covariate.is_number and (n_rare := np.count_nonzero((people > 0) & (people < _FEW_PEOPLE))):
                warn(
                    Kind.FEW_PEOPLE(
                        f"The saved tables name the values of {covariate.name!r}, and fewer than {_FEW_PEOPLE} people "
                        f"have {n_rare:,} of them, whom those could single out. Before you share the file, consider "
                        "merging them."
                    )
                )


def load(path: str | PathLike[str]) -> Any:
    """Read a result that `save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    LinkagePosterior, CaptureTables, SizePosterior or Estimate
        It gives the same answers as the one that was saved. Its warnings are kept, and are not raised again.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved result, or needs a newer release.

    See Also
    --------
    save
    """
    return read_archive(path, rebuild)
