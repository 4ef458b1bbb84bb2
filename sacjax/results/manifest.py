"""`results.json`, which says what a folder holds and has each file's checksum. Imports nothing heavy."""

import codecs
import dataclasses
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.text import read_text
from .records import parse

FORMAT = 1
MANIFEST = "results.json"
UNFINISHED = "unfinished"


def checksum(path: Path) -> str:
    """Line endings and a byte-order mark do not count, since version control and editors change them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        digest.update(file.read(3).removeprefix(codecs.BOM_UTF8).replace(b"\r", b""))
        while block := file.read(2**20):
            digest.update(block.replace(b"\r", b""))
    return digest.hexdigest()


def manifest_checksum(document: dict[str, Any]) -> str:
    """Return the checksum of all but that checksum itself."""
    others = {name: value for name, value in document["checksums"].items() if name != MANIFEST}
    return hashlib.sha256(json.dumps(document | {"checksums": others}, sort_keys=True).encode()).hexdigest()


@dataclasses.dataclass(frozen=True)
class Manifest:
    """`document` is the whole file. The first release kept no `checksums`, and no count of each table's `rows`.

    If the folder has cases that can be flown again, `keys` has the shape of each key's value in one of them.
    """

    document: dict[str, Any]
    command: str
    files: list[str]
    summary: dict[str, Any]
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
    checksums: dict[str, str] | None = None
    rows: dict[str, int] | None = None
    keys: dict[str, list[int]] | None = None

    def vouches_for(self, path: Path) -> bool:
        """Tell whether a file has a checksum here, and still matches it."""
        if self.checksums is None or path.name not in self.checksums or not path.is_file():
            return False
        actual = manifest_checksum(self.document) if path.name == MANIFEST else checksum(path)
        return actual == self.checksums[path.name]

    def warn_if_changed(self, path: Path) -> None:
        if path.name in (self.checksums or ()) and not self.vouches_for(path):
            warnings.warn(f"{path} has been edited or damaged since sacjax wrote it.", stacklevel=1)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.exists():
        if (folder / UNFINISHED).exists():
            raise InputError(f"{folder} is unfinished. Run its command again to resume it.")
        raise InputError(f"{folder} is no results folder: it has no {MANIFEST}. Give what `--out` named.")
    try:
        document = json.loads(read_text(path, 100))
        if document["format"] <= FORMAT:
            return parse(Manifest, document | {"document": document})
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or run the command again.") from None
    raise InputError(f"{folder} has format {document['format']}, and this version reads {FORMAT}. Upgrade sacjax.")
