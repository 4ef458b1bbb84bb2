"""Progress bars."""

import sys

from tqdm import tqdm


def progress_bar(shown: bool, label: str, total: int | None, unit: str) -> tqdm:
    interval = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(total=total, desc=label, unit=unit, disable=not shown, file=sys.stderr, mininterval=interval)
