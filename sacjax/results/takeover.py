"""Take over a folder for a run, without touching the user's files, and give it back if the run is refused."""

import contextlib
import fnmatch
import shutil
import uuid
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.text import write_atomically
from .manifest import MANIFEST, UNFINISHED
from .ownership import JOB, PARTIAL, REPLACED, WRITTEN, job_of, our_files, work_in_progress

LOCK = ".lock"


class Job(NamedTuple):
    """What a run is, and which files it reads and writes.

    `known` holds the files whose content is known beforehand, and `patterns` match the names of the others.
    """

    fingerprint: str
    inputs: Collection[Path]
    known: Mapping[str, bytes]
    patterns: Sequence[str]

    def reads(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and given.samefile(path) for given in self.inputs)

    def replaces(self, path: Path) -> bool:
        if path.name in self.known:
            return not (path.is_file() and path.read_bytes() == self.known[path.name])
        return any(fnmatch.fnmatchcase(path.name, pattern) for pattern in (MANIFEST, *self.patterns))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class Takeover:
    """Earlier results would pass for this run's, so they are set aside within the unfinished folder until it ends."""

    def __init__(self, folder: Path, job: Job, overwrite: bool) -> None:
        self.folder = folder
        self._unfinished = folder / UNFINISHED
        self._moves: list[tuple[Path, Path]] = []
        self._written: list[Path] = []
        unfinished_job = job_of(folder)
        resumes = unfinished_job == job.fingerprint and not overwrite
        ours = our_files(folder)
        self._check(job, ours, unfinished_job, overwrite or resumes)

        work = work_in_progress(folder)
        (self._unfinished / REPLACED).mkdir(parents=True, exist_ok=True)
        stale = [path for path in ours if not job.reads(path)]
        for path in [*stale, *([] if resumes else work), self._unfinished / WRITTEN, self._unfinished / JOB]:
            if path.exists() and not (resumes and path.parent == self._unfinished):
                self._moves.append((path, path.rename(self._unfinished / REPLACED / uuid.uuid4().hex)))
        if not resumes:
            write_atomically(self._unfinished / JOB, job.fingerprint)
            self._written += [self._unfinished / JOB, self._unfinished / WRITTEN]
        for path in work if resumes else ():
            self.note(f"{UNFINISHED}/{path.name}")
        (self._unfinished / WRITTEN).touch()
        # An input that is already what the run would write stays, and still counts as written if it did before.
        self.kept = [path.name for path in ours if path.name in job.known and job.reads(path)]

    def _check(self, job: Job, ours: list[Path], unfinished_job: str | None, allowed: bool) -> None:
        folder = self.folder
        present = [path for path in folder.iterdir() if path.name not in (LOCK, UNFINISHED)]
        if unfinished_job is not None and not allowed:
            raise InputError(
                f"{folder} holds an unfinished run whose scenario, cases, code or package versions differ. "
                "Run that command again to resume it, choose another folder, or pass --overwrite."
            )
        if not allowed and not all(PARTIAL.fullmatch(path.name) for path in present):
            raise InputError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
        for path in sorted(filter(job.replaces, present)):
            if job.reads(path):
                raise InputError(f"{path} is an input of this command, and would be replaced. Choose another folder.")
            if path not in ours:
                raise InputError(
                    f"{path} would be replaced, but sacjax did not write it, or it has changed since. "
                    "Move it, or choose another folder."
                )

    def note(self, line: str) -> None:
        with (self._unfinished / WRITTEN).open("a", encoding="utf-8") as file:
            file.write(f"{line}\n")

    def new_file(self, name: str) -> Path:
        """Return where to write a result, and note that it is ours."""
        path = self.folder / name
        if path.exists() and path not in self._written:
            raise InputError(f"{path} has appeared since the command started. Move it, and run the command again.")
        self.note(name)
        self._written.append(path)
        return path

    def _close(self, *paths: Path) -> None:
        for path in [*paths, *(path for path in self._unfinished.iterdir() if PARTIAL.fullmatch(path.name))]:
            _remove(path)
        for folder in (self._unfinished / REPLACED, self._unfinished):
            with contextlib.suppress(OSError):
                folder.rmdir()

    def finish(self) -> None:
        own = (self._unfinished / name for name in (REPLACED, WRITTEN, JOB))
        self._close(*work_in_progress(self.folder), *own)

    def give_back(self) -> None:
        """Leave the folder as it was found, unless the run has stored work that it can resume from."""
        work = work_in_progress(self.folder)
        if any(path.is_file() or any(path.iterdir()) for path in work):
            return
        for path in [*work, *self._written]:
            _remove(path)
        for original, moved in reversed(self._moves):
            if not original.exists():
                moved.rename(original)
        self._close()
