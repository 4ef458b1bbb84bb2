"""Tell which files in a folder sacjax wrote, and are still as it left them."""

import re
from pathlib import Path

from ..errors import InputError
from ..usercode.captured import copy_name
from .manifest import MANIFEST, UNFINISHED, read_manifest
from .matlab import MATLAB, is_our_matlab
from .seal import is_sealed

# Within the unfinished folder: what the run is, the names of what it has written, and what it is to replace.
JOB = "job"
WRITTEN = "written"
REPLACED = "replaced"
PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
REPORTS = re.compile(r"report(-\d+)?\.html")
# Without checksums, a file counts as edited if it is this much newer [s] than the manifest.
SLACK = 2.0


def job_of(folder: Path) -> str | None:
    """Return the fingerprint of the folder's unfinished run, if it has one."""
    path = folder / UNFINISHED / JOB
    job = path.read_text(errors="replace") if path.is_file() and path.stat().st_size == 64 else ""
    return job if re.fullmatch("[0-9a-f]{64}", job) else None


def has_foreign_unfinished(folder: Path) -> bool:
    unfinished = folder / UNFINISHED
    if unfinished.is_symlink() or unfinished.is_file():
        return True
    if not unfinished.exists() or job_of(folder) is not None:
        return False
    return any(not PARTIAL.fullmatch(path.name) and path.name != REPLACED for path in unfinished.iterdir())


def _listed(folder: Path) -> list[str] | None:
    path = folder / UNFINISHED / WRITTEN
    return path.read_text(errors="replace").splitlines() if path.is_file() else None


def work_in_progress(folder: Path) -> list[Path]:
    """List the stored work of an unfinished run. One that keeps no list owns all that is beside its job."""
    if job_of(folder) is None:
        return []
    listed = _listed(folder)
    work = [path for path in (folder / UNFINISHED).iterdir() if path.name not in (JOB, WRITTEN, REPLACED)]
    return [path for path in work if listed is None or f"{UNFINISHED}/{path.name}" in listed]


def _recorded(folder: Path, files: list[Path]) -> list[Path]:
    try:
        manifest = read_manifest(folder)
    except InputError:
        return []
    listed = [path for path in files if path.name in manifest.files]
    if manifest.checksums is not None:
        return [path for path in listed if manifest.vouches_for(path)]
    finished = (folder / MANIFEST).stat().st_mtime
    return [path for path in listed if path.stat().st_mtime <= finished + SLACK]


def our_files(folder: Path) -> list[Path]:
    """List the folder's own files that sacjax wrote, with the manifest last."""
    files = [path for path in folder.iterdir() if path.is_file() and not path.is_symlink()]
    ours = set(_recorded(folder, files))
    if job_of(folder) is not None:
        listed = _listed(folder)
        names = ("scenario.toml", "tuned.toml") if listed is None else listed
        ours |= {path for path in files if path.name in names}
    for path in files:
        is_copy = "--" in path.stem and path.suffix == ".py" and path.name == copy_name(path.name, path.read_bytes())
        is_report = REPORTS.fullmatch(path.name) and is_sealed(path)
        if is_copy or is_report or PARTIAL.fullmatch(path.name) or (path.name == MATLAB and is_our_matlab(path)):
            ours.add(path)
    return sorted(ours, key=lambda path: (path.name == MANIFEST, path.name))
