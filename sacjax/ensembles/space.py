"""The unit cube of uniform numbers behind a set of dispersions, and the cases that its points stand for."""

import itertools
import math
import re
import warnings
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..files.quantities import Unit
from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED, probe
from ..parts.keys import field_metadata, get_value, unit_of, waits_for_units, with_units
from ..parts.unit_context import UnitContext, simplest
from ..parts.values import MATRIX_DOMAINS, check_value
from .axes import count_axes
from .dispersions import AbstractDispersion, AbstractEntrywise, CorrelatedNormal, Seed

T = TypeVar("T")
Dispersions = Mapping[str, AbstractDispersion]
Cases = dict[str, np.ndarray]


def split_keys(name: str) -> list[str]:
    """A dispersion's name is one key, or several joined by commas."""
    return [key.strip() for key in name.split(",")]


def overlap(loop: ClosedLoop, first: str, second: str) -> bool:
    """Whether two keys share an entry."""
    stem, *entry = second.rsplit(".", 2)
    if len(entry) == 2 and all(map(str.isdecimal, entry)) and field_metadata(loop, second)["domain"] in MATRIX_DOMAINS:
        if first == ".".join([stem, *entry[::-1]]):
            return True
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def check_distinct(loop: ClosedLoop, keys: list[str]) -> None:
    for first, second in itertools.combinations(keys, 2):
        if overlap(loop, first, second):
            raise InputError(f"`{first}` and `{second}` set the same value. Remove one.")


def count_cases(cases: Cases) -> int:
    return max(map(len, cases.values()), default=1)


def take(cases: Cases, rows: slice | np.ndarray) -> Cases:
    return {key: column[rows] for key, column in cases.items()}


def check_cases(loop: ClosedLoop, cases: Cases) -> None:
    """Refuse a case whose value its field would refuse."""
    for key, column in cases.items():
        metadata, shape = field_metadata(loop, key), np.shape(get_value(loop, key))
        entry = key.rpartition(".")[2].isdecimal()
        if column.shape[1:] != shape and (entry or metadata["shape"] is not None):
            raise InputError(f"`{key}` has shape {shape}, but its cases have {column.shape[1:]}. Make them agree.")
        domain, flat = metadata["domain"], column.reshape(len(column), -1)
        if entry and domain in MATRIX_DOMAINS:
            domain = "real"  # The whole matrix is checked in each run.
        scores = [flat.min(1, initial=np.inf), -np.abs(flat).max(1, initial=0.0)]
        if domain in MATRIX_DOMAINS and column.shape[2:] == column.shape[1:2] != () and np.isfinite(flat).all():
            scores += [np.linalg.eigvalsh(column)[:, 0], -np.abs(column - column.swapaxes(1, 2)).max((1, 2))]
        for case in (int(score.argmin()) for score in scores):
            try:
                check_value(key, np.asarray(column[case]), {"shape": None, "domain": domain})
            except InputError as error:
                raise InputError(f"Case {case}: {error} If it was drawn, narrow its dispersion.") from None


def _unit(loop: ClosedLoop, name: str) -> Unit:
    units = [unit_of(loop, key) or "" for key in split_keys(name)]
    return units[0] if len(units) == 1 else simplest(tuple(map(str, units)))


def in_units(loop: ClosedLoop, by_key: Mapping[str, T], section: str = "dispersions") -> dict[str, T]:
    """Convert the values that dispersions or bounds were written with to the units of the keys that they are for."""
    converted = dict(by_key)
    for name, part in by_key.items():
        if waits_for_units(part):
            converted[name] = with_units(part, UnitContext(x=_unit(loop, name), signals={}), f'{section}."{name}".')
    return converted


def _by_axis(loop: ClosedLoop, key: str, dispersion: AbstractDispersion) -> np.ndarray:
    """Return the nominal value, with an entry for each axis that is to get a draw of its own.

    Listed values are whole values of the field. A field that is not declared `per_axis` may be one number that
    merely broadcasts, as a mass does, so it has axes only if the dispersion lists them.
    """
    nominal = np.asarray(get_value(loop, key))
    entrywise = isinstance(dispersion, AbstractEntrywise)
    if nominal.ndim or not (entrywise or isinstance(dispersion, CorrelatedNormal)):
        return nominal
    stated = not entrywise or dispersion.stated_shape()
    if (entrywise and dispersion.shared and not stated) or (axes := count_axes(loop, key)) == 1:
        return nominal
    if not stated and not field_metadata(loop, key)["per_axis"]:
        warnings.warn(
            f"`{key}` gets one draw for all {axes} axes. For a draw each, give it a list of {axes} values, or "
            "declare the field with `per_axis=True`. "
            "If it is one number, declare the field with `shape=()`, or set `shared = true` in its dispersion.",
            stacklevel=1,
        )
        return nominal
    return np.full(axes, nominal)


def _warn_if_designed(loop: ClosedLoop, key: str) -> None:
    *path, _ = re.sub(r"(\.\d+)+$", "", key).split(".")
    error = field_metadata(loop, key)["error_field"]
    if error is not None and loop.allocator_knows_design():
        warnings.warn(
            f"`{key}` is the design, which the allocator knows in every case, so dispersing it models no error. "
            f"For an error, disperse `{'.'.join(path)}.{error}`.",
            stacklevel=1,
        )


class Space:
    """Each dispersion owns the columns `blocks[name]` of a point, of `size` in all."""

    def __init__(self, loop: ClosedLoop, dispersions: Dispersions) -> None:
        self.loop, self.dispersions, self.size = loop, in_units(loop, dispersions), 0
        if loop.sensors and probe(loop).noisy and not any(SEED in split_keys(name) for name in dispersions):
            self.dispersions[SEED] = Seed()
        self.keys = [key for name in self.dispersions for key in split_keys(name)]
        self.blocks: dict[str, slice] = {}
        self._forms: dict[str, tuple[np.ndarray, tuple[int, ...]]] = {}
        for name, dispersion in self.dispersions.items():
            values = [np.asarray(get_value(loop, key)) for key in split_keys(name)]
            try:
                if len(values) > 1 and any(value.ndim for value in values):
                    raise InputError("Keys joined by commas must be single numbers. Name entries, as in `key.1`.")
                nominal = np.stack(values) if len(values) > 1 else _by_axis(loop, name.strip(), dispersion)
                shape = dispersion.size(nominal)
            except InputError as error:
                raise InputError(f'`dispersions."{name}"`: {error}') from None
            self._forms[name], self.blocks[name] = (nominal, shape), slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)
        check_distinct(loop, self.keys)
        for key in self.keys:
            _warn_if_designed(loop, key)

    def cases(self, points: np.ndarray) -> Cases:
        """The case for each row of `points`."""
        cases = {}
        for name, dispersion in self.dispersions.items():
            (nominal, shape), keys = self._forms[name], split_keys(name)
            values = dispersion.quantile(points[:, self.blocks[name]].reshape(len(points), *shape), nominal)
            if isinstance(dispersion, AbstractEntrywise) and dispersion.shared:
                values = np.broadcast_to(values, (len(points), *nominal.shape)).copy()
            if len(keys) > 1 and values.shape[1:] != (len(keys),):
                raise InputError(f'`dispersions."{name}"` joins {len(keys)} keys. Give that many numbers per value.')
            cases |= {keys[0]: values} if len(keys) == 1 else dict(zip(keys, values.T, strict=True))
        return cases

    def extent(self) -> np.ndarray:
        """The least and greatest point of the range that is searched, as two rows."""
        ends = np.zeros((2, self.size))
        for name, dispersion in self.dispersions.items():
            ends[:, self.blocks[name]] = np.array(dispersion.extent())[:, None]
        return ends


def _spelt_out(loop: ClosedLoop, key: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return the nominal value in the cases' shape: one number for each axis, or a diagonal as its matrix."""
    value = np.asarray(get_value(loop, key))
    is_square = len(shape) == 2 and shape[0] == shape[1] and field_metadata(loop, key)["domain"] in MATRIX_DOMAINS
    if value.shape == shape:
        return value
    if is_square and value.shape in ((), shape[:1]):
        return value * np.eye(shape[0])
    if value.ndim == 0 and (len(shape) == 1 or value == 0):
        return np.full(shape, value)
    return None


def nominal_among(loop: ClosedLoop, cases: Cases) -> Cases | None:
    """Return the nominal case with these cases' keys and shapes, so that one program flies both. It may not fit."""
    nominal = {}
    for key, column in cases.items():
        value = _spelt_out(loop, key, column.shape[1:])
        if value is None:
            return None
        nominal[key] = value[None]
    return nominal


def joined(first: Cases, second: Cases) -> Cases:
    return {key: np.concatenate([first[key], second[key]]) for key in first}
