"""Find how many axes a field has, when one number stands for all of them."""

import numpy as np

from ..errors import InputError
from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..parts.keys import field_metadata, get_value, owner_of, set_values


def _sizes_to_try(loop: ClosedLoop, key: str) -> list[int]:
    found = probe(loop)
    sizes = found.sizes
    first, second, *_ = key.split(".")
    if first == "sensors" and found.wiring is not None and second in (shapes := dict(found.wiring.shapes)):
        return [int(np.prod(shapes[second]))]
    inputs = sizes[loop.plant.control_name]
    # Of more than three inputs, three may be wheels.
    return [sizes[loop.plant.output_name], inputs, sizes["command"], *loop.demand_sizes().values(), min(inputs, 3)]


def count_axes(loop: ClosedLoop, key: str) -> int:
    """Return the size of vector that the loop takes in place of the single number at this key, or 1 if none."""
    if key.rpartition(".")[2].isdecimal() or np.ndim(value := get_value(loop, key)):
        return 1
    if field_metadata(loop, key)["shape"] is not None or key.startswith(("jumps.", "events.")):
        return 1
    stated = field_metadata(loop, key)["per_axis"]
    if isinstance(stated, str):
        return len(np.atleast_1d(getattr(owner_of(loop, key), stated)))
    if not isinstance(stated, bool):
        return stated
    for size in dict.fromkeys(_sizes_to_try(loop, key)):
        try:
            if size > 1 and probe(set_values(loop, {key: np.full(size, value)})).sizes == probe(loop).sizes:
                return size
        except InputError:
            continue
    return 1
