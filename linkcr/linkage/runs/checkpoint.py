"""A folder that holds a fit so far: a header, and a file for each warm-up and each round of draws."""

import hashlib
import json
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linkcr._utils.atomic import UNFINISHED, replacing
from linkcr._utils.messages import argument, compose
from linkcr.linkage.runs.identity import Identity, check_same_fit
from linkcr.linkage.runs.npz import read_npz, write_npz
from linkcr.linkage.runs.run import Run

FORMAT = 2  # format 1 is the same, but names no model: all were in their first version
_HEADER = "checkpoint.json"
_STEP = re.compile(r"part(\d+)-(?:warm-up|draws-(\d+)-(\d+))\.npz")


@dataclass(frozen=True)
class RunFiles:
    """The files of one run, which is usually of one stratum. `spans` are the first and last draws of its rounds."""

    folder: Path
    number: int
    owner: str
    classes: tuple[type, ...]
    spans: tuple[tuple[int, int], ...]

    def load(self) -> Run | None:
        if not (self.folder / _HEADER).exists():
            raise ValueError(
                f"The checkpoint {str(self.folder)!r} cannot be seen from a worker. With strata, put it on a file "
                "system that every machine of the cluster has at that path."
            )
        if (run := self._read("warm-up")) is None:
            return None
        longest = dict(sorted(self.spans))
        while (first := run.n_draws + 1) in longest:
            saved = self._read(_round_name(first, longest[first]))
            run.states = saved["states"]
            run.rounds.append(saved["stretches"])
        return run

    def save(self, run: Run) -> None:
        """Write the latest step alone."""
        step, value = "warm-up", run
        if run.rounds:
            step = _round_name(run.n_draws - len(run.rounds[-1][0].tables) + 1, run.n_draws)
            value = {"states": run.states, "stretches": run.rounds[-1]}  # type: ignore[assignment]
        path = self._path(step)
        write_npz(path, value, self.owner + path.name)

    def _read(self, step: str) -> Any:
        path = self._path(step)
        return read_npz(path, (Run, *self.classes), self.owner + path.name) if path.exists() else None

    def _path(self, step: str) -> Path:
        return self.folder / f"part{self.number}-{step}.npz"


class Checkpoint:
    """Making one reads and checks the folder. Nothing is written before `open`.

    `model` is the version of the linker's model. The folder `is_outdated` if another version made its draws.
    """

    def __init__(self, path: Any, identity: Identity, model: int) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise TypeError(f"checkpoint must be the path of a folder, or None; got {path!r}.")
        self._folder, self._identity = Path(path).expanduser().absolute(), identity
        self._name = f"The checkpoint {str(self._folder)!r}"
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{self._name} is a file. Give the path of a folder, which need not exist.")
        names = os.listdir(self._folder) if self._folder.exists() else []
        self._unfinished = [name for name in names if name.endswith(UNFINISHED) and _is_ours(name)]
        steps = [step for name in names if (step := _STEP.fullmatch(name))]
        self._spans: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for step in steps:
            if step[2]:
                self._spans[int(step[1])].append((int(step[2]), int(step[3])))

        self.seed: np.random.SeedSequence | None = None
        self._given, self._model = identity, model
        self._versions = {"format": FORMAT, "model": model}
        if _HEADER in names:
            header = self._read_header()
            if steps:  # otherwise there is nothing to lose, as after a fit that refused its arguments
                check_same_fit(
                    header["fit"], identity, self._name, compose("give ", argument("checkpoint"), " a new path")
                )
                self._identity, self.seed = header["fit"], np.random.SeedSequence(**header["seed"])
                self._versions = {key: header[key] for key in self._versions if key in header}
        elif others := [name for name in names if name not in self._unfinished and not name.startswith(".")]:
            raise ValueError(
                f"{self._name} holds other files, such as {min(others)!r}, and no {_HEADER}. Give the path of a new "
                "or empty folder."
            )

    @property
    def is_outdated(self) -> bool:
        return self._versions.get("model", 1) != self._model

    def successor(self) -> "Checkpoint":
        """The checkpoint inside an outdated one, in which the present model's draws are kept apart."""
        return Checkpoint(self._folder / f"model{self._model}", self._given, self._model)

    @property
    def n_draws(self) -> int:
        """The most that any chain has."""
        return max((last for spans in self._spans.values() for _, last in spans), default=0)

    def open(self, seed: np.random.SeedSequence, n_runs: int, classes: tuple[type, ...]) -> list[RunFiles]:
        entropy, spawn_key = (np.asarray(value, object).tolist() for value in (seed.entropy, seed.spawn_key))
        header = {**self._versions, "fit": self._identity, "seed": {"entropy": entropy, "spawn_key": spawn_key}}
        owner = _checksum(header)
        if self.seed is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            text = json.dumps(header | {"checksum": owner}, indent=2, default=int)
            with replacing(self._folder / _HEADER) as file:
                file.write(text.encode())
        for name in self._unfinished:
            (self._folder / name).unlink(missing_ok=True)
        return [RunFiles(self._folder, number, owner, classes, tuple(self._spans[number])) for number in range(n_runs)]

    def _read_header(self) -> dict[str, Any]:
        try:
            header = json.loads((self._folder / _HEADER).read_bytes())
            version = int(header["format"])
        except (ValueError, KeyError, TypeError):
            header, version = {}, FORMAT
        if version > FORMAT:
            raise ValueError(
                compose(
                    f"{self._name} has format {version}, from a newer version of linkcr; this one reads up to "
                    f"{FORMAT}. Resume with that version, or give ",
                    argument("checkpoint"),
                    " a new path.",
                )
            )
        if header.pop("checksum", None) != _checksum(header):
            raise ValueError(
                compose(
                    f"{self._name} has a damaged {_HEADER}. Restore it, or give ",
                    argument("checkpoint"),
                    " a new path.",
                )
            )
        return header


def _round_name(first: int, last: int) -> str:
    return f"draws-{first:06}-{last:06}"


def _is_ours(name: str) -> bool:
    return name.startswith(_HEADER) or _STEP.match(name) is not None


def _checksum(header: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(header, sort_keys=True, default=int).encode()).hexdigest()
