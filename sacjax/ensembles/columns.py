"""Cases and their results as the columns of a table."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..loop.result import Result
from ..parts.values import entry_keys


def case_columns(cases: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One column per entry, under that entry's own key."""
    return {
        name: column
        for key, values in cases.items()
        for name, column in zip(entry_keys(key, values.shape[1:]), values.reshape(len(values), -1).T, strict=True)
    }


def case_table(cases: Mapping[str, np.ndarray], result: Result, metrics: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns of `cases.csv`."""
    return {
        "case": np.arange(len(result.code)),
        **case_columns(cases),
        "status": result.status,
        **{name: np.asarray(result.metrics[name]) for name in metrics},
    }
