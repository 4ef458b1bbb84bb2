"""What the tuner's result does not show."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..tuning.settings import is_software
from .phrases import listed

# Over the second half of a descent, a fall of this much in the logarithm of the cost means that it had further to go.
STILL_GAINING = 0.05


def is_against_reference(loop: ClosedLoop, metric: str) -> bool:
    """Tell whether a metric compares the output with what the model or guidance makes of the command."""
    signal = loop.metrics[metric].signal if metric in loop.metrics else None
    if isinstance(signal, str):
        names = ("error",) if loop.commands_output else ("error", "command_error")
        return re.sub(r"_\d+$", "", signal) in names
    return metric in ("ise", "peak_error") or (metric in ("ise_command", "final_error") and not loop.commands_output)


def shapes_reference(key: str) -> bool:
    return key.partition(".")[0] in ("model", "guidance")


def tuning_caveats(
    loop: ClosedLoop, required: Iterable[str], before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]
) -> list[str]:
    """Say how the tuner may have eased the `required` metrics, by what it was allowed to change."""
    changed = [key for key, value in after.items() if not np.allclose(value, before[key], rtol=1e-12, atol=0)]
    caveats = []
    if task := [key for key in changed if not is_software(key) and not key.startswith("sampling.")]:
        caveats.append(f"The tuner changed {listed(task)}, and so the task or the hardware, not only the controller.")
    reference = [key for key in changed if shapes_reference(key)]
    relative = [name for name in required if is_against_reference(loop, name)]
    if reference and relative:
        caveats.append(f"The tuner changed {listed(reference)}, against which {listed(relative)} is judged.")
    return caveats


def is_cut_short(objectives: Sequence[float], steps: int) -> bool:
    """Tell from the objective at each gradient whether the last descent was still gaining after its `steps`."""
    if len(objectives) < steps:
        return False
    descent = objectives[-steps:]
    least = min(descent)
    half_way = min(descent[: max(steps // 2, 1)])
    return descent[-1] == least and half_way - least > STILL_GAINING
