"""Build an exported controller, and call it from Python."""

import ctypes
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

FLAGS = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


class Controller:
    """`controller(command=..., measured_output=...)` gives the control; the first call initialises it."""

    def __init__(self, folder: Path) -> None:
        (header,) = folder.glob("*.h")
        library = folder / "controller.so"
        subprocess.run([*FLAGS, "-shared", "-fPIC", header.with_suffix(".c"), "-o", library, "-lm"], check=True)
        inputs, states = re.findall(r"typedef struct \{(.*?)\}", text := header.read_text(), re.DOTALL)
        self.names = re.findall(r"_real (\w+)\[", inputs)
        self.state = np.zeros(sum(map(int, re.findall(r"_real \w+\[(\d+)\]", states))))
        self._init, self._step = (ctypes.CDLL(str(library))[f"{header.stem}_{name}"] for name in ("init", "step"))
        self._controls, self._started, self.status = int(re.search(r"_CONTROLS (\d+)", text)[1]), False, 0

    def __call__(self, **given: Any) -> np.ndarray:
        inputs, control = np.hstack([given[name] for name in self.names]).astype(float), np.ones(self._controls)
        if not self._started:
            self._started = self._init(self.state.ctypes, inputs.ctypes) == 0
        self.status = self._step(self.state.ctypes, inputs.ctypes, control.ctypes)
        return control
