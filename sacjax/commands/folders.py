"""Destination folders: claimed before any work, resumable while unfinished, and never overwritten unasked."""

import contextlib
import dataclasses
import errno
import functools
import hashlib
import itertools
import shutil
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import tomlkit

from ..errors import InputError
from ..files.text import write_atomically
from ..reports.tables import write_csv
from ..scenarios.files import to_toml
from ..scenarios.scenario import Scenario
from ..usercode import code_of, sources_of
from .output import to_json
from .stored import FORMAT, RECORD, UNFINISHED, read_record

_LOCK, _JOB = ".lock", f"{UNFINISHED}/job"


@dataclasses.dataclass
class Numbered:
    """The folder `STEM-N` that holds the same job unfinished, or else the first that is free."""

    stem: Path
    chosen: Path | None = None


Folder = str | Path | Numbered | None


@functools.cache
def _versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("sacjax", "jax", "llvmlite", "diffrax", "equinox", "optax", "numpy", "scipy")
    }


def _fingerprint(command: str, scenario: Scenario | None, text: str, cases: Mapping[str, np.ndarray]) -> str:
    """All that decides the results: the scenario, the cases, the packages and the user's own code."""
    digest = hashlib.sha256(repr((command, text, _versions(), list(cases))).encode())
    for column in cases.values():
        digest.update(column.tobytes())
    for source in code_of(scenario):
        digest.update(source)
    return digest.hexdigest()


def _job(folder: Path) -> str | None:
    return (folder / _JOB).read_text() if (folder / _JOB).is_file() else None


@dataclasses.dataclass(frozen=True)
class Destination:
    """Where a command writes. Without a `path`, nothing is written."""

    path: Path | None
    _record: dict[str, Any]

    def scratch(self, name: str) -> Path | None:
        """A place for work in progress, which a resumed run finds again."""
        return self.path and self.path / UNFINISHED / name

    def write(self, name: str, make: Any) -> None:
        """Write what `make()` gives: text, bytes, or the columns of a CSV file."""
        if self.path is not None:
            content = make()
            self._record["files"].append(name)
            (write_csv if isinstance(content, dict) else write_atomically)(self.path / name, content)  # pyright: ignore[reportArgumentType]

    def toml(self, scenario: Scenario) -> str:
        """The scenario's text. Files that its `kind`s name are copied in, so that the folder is complete in itself."""
        text = to_toml(scenario)
        for path, source in sources_of(scenario) if self.path is not None else ():
            name = f"{Path(path).stem.partition('--')[0]}--{hashlib.sha256(source).hexdigest()[:8]}.py"
            write_atomically(Path(self.path or "", name), source)
            text = text.replace(
                tomlkit.string(f"{path}:").as_string()[:-1], tomlkit.string(f"{name}:").as_string()[:-1]
            )
        return text

    def finish(self, summary: dict[str, Any], cases: Mapping[str, np.ndarray] | None = None) -> None:
        """Write the record, last of all. `cases` are those in `cases.csv`."""
        keys = {} if cases is None else {"keys": {key: column.shape[1:] for key, column in cases.items()}}
        self.write(RECORD, lambda: to_json(self._record | keys | {"summary": summary}) + "\n")
        if self.path is not None:
            shutil.rmtree(self.path / UNFINISHED)


def _prepare(folder: Path, job: str, overwrite: bool) -> None:
    for partial in folder.glob(".*.partial"):
        partial.unlink()
    held, others = _job(folder), [path for path in folder.iterdir() if path.name not in (_LOCK, UNFINISHED)]
    others += [path for path in folder.glob(f"{UNFINISHED}/*") if held is None and path.suffix != ".partial"]
    if held == job and not overwrite:
        return
    if held is not None and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run whose scenario, cases, code or package versions differ. "
            "Run that command again to resume it, choose another folder, or pass --overwrite."
        )
    if others and not overwrite:
        raise InputError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
    # What an earlier command wrote would pass for this one's results. The user's own files stay.
    with contextlib.suppress(InputError):
        written = read_record(folder).get("files", ())
        for path in others:
            if path.name in written and path.name != RECORD and path.suffix != ".toml":
                path.unlink()
    (folder / RECORD).unlink(missing_ok=True)
    if (folder / UNFINISHED).exists():
        shutil.rmtree(folder / UNFINISHED)
    (folder / UNFINISHED).mkdir()
    write_atomically(folder / _JOB, job)


def _choose(out: Numbered, job: str) -> Path:
    folders = (Path(f"{out.stem}-{number}") for number in itertools.count(1))
    out.chosen = next(folder for folder in folders if not folder.exists() or _job(folder) == job)
    return out.chosen


@contextlib.contextmanager
def results_folder(
    out: Folder, overwrite: bool, command: str, scenario: Scenario | None, cases: Mapping[str, np.ndarray] | None = None
) -> Iterator[Destination]:
    """Claim the folder, and record the scenario in it. `command` includes any option that changes the results."""
    if out is None:
        yield Destination(None, {})
        return
    text = "" if scenario is None else to_toml(scenario)
    job = _fingerprint(command, scenario, text, cases or {})
    folder = _choose(out, job) if isinstance(out, Numbered) else Path(out)
    record = {"format": FORMAT, "command": command.split()[0], "seed": scenario and scenario.campaign.seed}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / _LOCK, blocking=False):
            try:
                _prepare(folder, job, overwrite)
                results = Destination(folder, record | {"versions": _versions(), "files": []})
                if scenario is not None:
                    results.write("scenario.toml", lambda: results.toml(scenario))
                yield results
            finally:
                with contextlib.suppress(OSError):
                    (folder / _LOCK).unlink()
    except filelock.Timeout:
        raise InputError(f"Another process is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, and run the same command to resume." if full else "Choose another folder."
        raise InputError(f"{folder} cannot be written: {error.strerror or error}. {remedy}") from None
