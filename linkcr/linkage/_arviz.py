"""Draws in the containers of ArviZ, whose interface changed at version 1."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def to_arviz(
    arviz: Any,
    counts: NDArray[np.int64],
    lists: Sequence[str],
    parameters: Mapping[str, NDArray[Any]],
    strata: Sequence[Any] | None,
) -> Any:
    """`counts` has shape (chains, draws, cells), and each parameter (chains, draws, [strata,] ...)."""
    cells = np.flatnonzero(counts.any(axis=(0, 1)))
    draws = {"listed": counts.sum(axis=2), "count": counts[:, :, cells]}
    dims = {"count": ["lists"]}
    coords = {"lists": [" & ".join(name for k, name in enumerate(lists) if cell >> k & 1) for cell in cells]}
    if strata is not None:
        names = list(map(str, strata))
        coords["stratum"] = names if len(set(names)) == len(names) else list(map(repr, strata))
    for name, values in parameters.items():
        name = name.replace("/", "_")  # to xarray's trees and to netCDF, a slash makes a path
        while name in draws:
            name += "_"
        own = [] if strata is None else ["stratum"]
        draws[name] = values.copy()
        dims[name] = own + [f"{name}_dim_{axis}" for axis in range(values.ndim - 2 - len(own))]
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": draws}, sample_dims=["chain", "draw"], coords=coords, dims=dims)
