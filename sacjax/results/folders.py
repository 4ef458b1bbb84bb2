"""Destination folders: claimed before any work, resumable while unfinished, and never overwritten unasked."""

import contextlib
import dataclasses
import errno
import functools
import hashlib
import itertools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ..errors import InputError
from ..files.text import write_atomically
from ..scenarios.files import stored_form
from ..scenarios.scenario import Scenario
from ..usercode.modules import captured_in, imported_files, sources_of
from .formats import to_json, write_csv
from .manifest import FORMAT, MANIFEST, UNFINISHED, checksum, manifest_checksum
from .ownership import has_foreign_unfinished, job_of
from .takeover import LOCK, Job, Takeover


@dataclasses.dataclass
class Numbered:
    """The folder `STEM-N` that holds the same job unfinished, or else the first that is free."""

    stem: Path
    chosen: Path | None = None


Folder = str | Path | Numbered | None


@functools.cache
def versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("sacjax", "jax", "llvmlite", "diffrax", "equinox", "optax", "numpy", "scipy")
    }


def _fingerprint(command: str, scenario: Scenario | None, text: str, cases: Mapping[str, np.ndarray]) -> str:
    """All that decides the results: the scenario, the cases, the packages and the user's own code."""
    digest = hashlib.sha256(repr((command, text, versions(), list(cases))).encode())
    for column in cases.values():
        digest.update(column.tobytes())
    for file in imported_files(scenario):  # The text holds a checksum of any other code.
        digest.update(file.read_bytes())
    return digest.hexdigest()


class Destination:
    """Where a command writes. Without a claim on a folder, nothing is written."""

    def __init__(self, takeover: Takeover | None, manifest: dict[str, Any]) -> None:
        self._takeover = takeover
        self._manifest = manifest
        self._files = [] if takeover is None else list(takeover.kept)
        self._rows: dict[str, int] = {}

    def scratch(self, name: str) -> Path | None:
        """Return a place for work in progress, which a resumed run finds again."""
        if self._takeover is None:
            return None
        self._takeover.note(f"{UNFINISHED}/{name}")
        return self._takeover.folder / UNFINISHED / name

    def write(self, name: str, make: Callable[[], str | bytes | dict[str, np.ndarray]]) -> None:
        """Write what `make()` gives: text, bytes, or the columns of a CSV file."""
        if self._takeover is None:
            return
        content = make()
        if isinstance(content, dict):
            write_csv(self._takeover.new_file(name), content)
            self._rows[name] = max(map(len, content.values()))
        else:
            write_atomically(self._takeover.new_file(name), content)
        self._files.append(name)

    def write_scenario(self, name: str, scenario: Scenario) -> None:
        self.write(name, lambda: self.toml(scenario))

    def toml(self, scenario: Scenario) -> str:
        """Return the text of a scenario whose own classes are those of the folder's."""
        text, _ = stored_form(scenario)
        return text

    def finish(self, summary: dict[str, Any], cases: Mapping[str, np.ndarray] | None = None) -> None:
        """Write the manifest, last of all. `cases` are those in `cases.csv`."""
        if self._takeover is None:
            return
        checksums = {name: checksum(self._takeover.folder / name) for name in self._files}
        manifest = self._manifest | {"files": [*self._files, MANIFEST], "checksums": checksums, "rows": self._rows}
        if cases is not None:
            manifest["keys"] = {key: column.shape[1:] for key, column in cases.items()}
        manifest = json.loads(to_json(manifest | {"summary": summary}))
        manifest["checksums"][MANIFEST] = manifest_checksum(manifest)
        self.write(MANIFEST, lambda: to_json(manifest) + "\n")
        self._takeover.finish()


def _choose(out: Numbered, fingerprint: str) -> Path:
    folders = (Path(f"{out.stem}-{number}") for number in itertools.count(1))
    out.chosen = next(folder for folder in folders if not folder.exists() or job_of(folder) == fingerprint)
    return out.chosen


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other writers. Folders that were made for it go again if they stay empty."""
    lock = folder / LOCK
    in_the_way = lock if lock.is_symlink() or (lock.exists() and lock.stat().st_size) else None
    in_the_way = folder / UNFINISHED if has_foreign_unfinished(folder) else in_the_way
    if in_the_way is not None:
        raise InputError(f"{in_the_way} is in the way, and sacjax did not write it. Move it, or choose another folder.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        held.enter_context(filelock.FileLock(lock, blocking=False))
        try:
            yield
        finally:
            # Windows cannot remove a file that is open. Elsewhere, one that was let go might be another's by now.
            if sys.platform == "win32":
                held.close()
            with contextlib.suppress(OSError):
                lock.unlink(missing_ok=True)
                for path in made:
                    path.rmdir()


@contextlib.contextmanager
def results_folder(
    out: Folder,
    overwrite: bool,
    command: str,
    scenario: Scenario | None,
    writes: Sequence[str],
    cases: Mapping[str, np.ndarray] | None = None,
    inputs: Sequence[Path] = (),
) -> Iterator[Destination]:
    """Claim the folder, and record the scenario in it. A command that is refused leaves the folder as it was.

    `command` includes any option that changes the results. `writes` are patterns for the files that it may write,
    and `inputs` the files that it reads, beside the scenario's own.
    """
    if out is None:
        yield Destination(None, {})
        return
    text, known = ("", {}) if scenario is None else stored_form(scenario)
    if scenario is not None:
        known["scenario.toml"] = text.encode()
        inputs = [*inputs, *scenario._files, *(Path(path) for path, _ in sources_of(scenario))]
    job = Job(_fingerprint(command, scenario, text, cases or {}), inputs, known, writes)
    if not isinstance(out, Numbered | str | os.PathLike):
        raise InputError(f"`out` is {out!r}. Give the path of a folder.")
    folder = _choose(out, job.fingerprint) if isinstance(out, Numbered) else Path(out)
    for captured in captured_in(scenario):
        for doubt in captured.doubts:
            warnings.warn(f"{folder}: {doubt}", stacklevel=1)
    manifest = {"format": FORMAT, "command": command.split()[0], "seed": scenario and scenario.campaign.seed}
    try:
        with _locked(folder):
            takeover = Takeover(folder, job, overwrite)
            results = Destination(takeover, manifest | {"versions": versions()})
            try:
                for name, content in known.items():
                    if not (folder / name).exists():
                        results.write(name, lambda content=content: content)
                yield results
            except InputError:
                takeover.give_back()
                raise
    except filelock.Timeout:
        raise InputError(f"Another process is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, and run the same command to resume." if full else "Choose another folder."
        raise InputError(f"{folder} cannot be written: {error.strerror or error}. {remedy}") from None
