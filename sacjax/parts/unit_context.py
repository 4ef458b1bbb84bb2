"""What the placeholders in a field's unit stand for, once its part is installed in a loop."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..files.quantities import Unit

__all__ = ["UnitContext"]


def simplest(units: tuple[str, ...]) -> Unit:
    """Return one unit for entries that all have the same."""
    return units[0] if len(set(units)) == 1 else units


class UnitContext(NamedTuple):
    """The units of the plant's output `y`, of its control `u`, and of `x`, which the part itself carries or reads.

    `signals` gives those of the loop's signals. An empty unit is one that is not known.
    """

    y: Unit = ""
    u: Unit = ""
    x: Unit = ""
    signals: Mapping[str, Unit] | None = None

    def fill(self, template: str) -> Unit:
        """Return the unit that a template such as "{u} s/{y}" stands for."""
        known = {"y": self.y, "u": self.u, "x": self.x}
        used = {name: known.get(name, "") for name in re.findall(r"{(\w*)}", template)}
        if not all(used.values()):
            return ""
        for name, unit in used.items():
            if isinstance(unit, tuple):
                by_entry = tuple(str(self._replace(**{name: entry}).fill(template)) for entry in unit)
                return by_entry if len(used) == 1 else ""

        def substitute(match: re.Match[str]) -> str:
            unit = str(used[match[1]])
            binds_tightly = template[: match.start()].endswith("/") or template[match.end() :].startswith("^")
            return f"({unit})" if binds_tightly and not unit.isalpha() else unit

        return re.sub(r"{(\w*)}", substitute, template)

    def of_signal(self, signal: object) -> Unit:
        """Return the unit of a signal, or of one entry of it such as `position_2`. That of a function is not known."""
        if not isinstance(signal, str) or self.signals is None:
            return ""
        if signal in self.signals:
            return self.signals[signal]
        stem, _, number = signal.rpartition("_")
        unit = self.signals.get(stem, "") if number.isdecimal() else ""
        if isinstance(unit, tuple):
            return unit[int(number) - 1] if 1 <= int(number) <= len(unit) else ""
        return unit
