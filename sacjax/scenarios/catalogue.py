"""The built-in scenarios. Imports nothing heavy."""

import tomllib
from pathlib import Path

__all__ = ["list_scenarios"]

FOLDER = Path(__file__).with_name("builtin")


def list_scenarios() -> dict[str, str]:
    """Return each built-in scenario's description, by name.

    Examples:
        >>> sacjax.list_scenarios()["undock-pd"]
        'The undocking under the fixed-gain PD baseline'
    """
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["description"] for path in paths}
