"""`export`: the sampled controller as C."""

import dataclasses
from typing import Any

from ..errors import InputError
from ..flightcode.c_source import c_files
from ..scenarios.files import Source, load
from .folders import Folder, results_folder

__all__ = ["Export", "export"]


@dataclasses.dataclass(frozen=True)
class Export:
    """The text of the header, the source and the test, by file name."""

    files: dict[str, str]

    @property
    def ok(self) -> bool:
        return True

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, "files": list(self.files)}

    def __str__(self) -> str:
        return f"To test it on your target: cc -std=c99 {' '.join(list(self.files)[1:])} -lm && ./a.out"


def export(scenario: Source, *, out: Folder = None, overwrite: bool = False) -> Export:
    """The scenario's reference model and law, as they are, in C99. With `out`, write the three files there."""
    scenario = load(scenario)
    try:
        done = Export(c_files(scenario.loop, scenario.name))
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    with results_folder(out, overwrite, "export", scenario, list(done.files)) as folder:
        for name, text in done.files.items():
            folder.write(name, lambda text=text: text)
        folder.finish(done.summary())
    return done
