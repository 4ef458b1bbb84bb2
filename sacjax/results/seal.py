"""A report ends with a checksum of itself, by which sacjax knows one that it may replace. Imports nothing heavy."""

import hashlib
from pathlib import Path


def _seal(text: bytes) -> bytes:
    return f"<!-- sacjax {hashlib.sha256(text).hexdigest()} -->\n".encode()


def sealed(html: str) -> bytes:
    text = html.encode()
    return text + _seal(text)


def is_sealed(path: Path) -> bool:
    """Tell whether a file is a report that sacjax wrote, and that has not been edited since."""
    content = path.read_bytes()
    length = len(_seal(b""))
    return content[-length:] == _seal(content[:-length])
