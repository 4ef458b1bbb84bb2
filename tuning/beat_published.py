"""Tune a scenario, then fly the published and the tuned gains on the same fresh cases.

    python tuning/beat_published.py [SCENARIO ...]

Without arguments it runs one built-in for each law. To design your own, copy one with `sacjax init NAME`.
"""

import sys

import numpy as np

import sacjax

ONE_PER_LAW = ("undock", "undock-pd", "xue", "attitude", "attitude-derivative", "orbit", "docking")
CASES = 200


def compare(source: str) -> str:
    published = sacjax.load(source)
    assert published.tuning is not None
    cells = []
    for scenario in (published, sacjax.tune(published).scenario):
        sweep = sacjax.sweep(scenario, cases=CASES)
        cost = np.mean(sum(weight * sweep.result.metrics[name] for name, weight in published.tuning.cost.items()))
        cells += [f"{cost:.4g}", str(sweep.verdict.passed)]
    return f"| `{source}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(f"| Scenario | Published cost | Passes of {CASES} | Tuned cost | Passes of {CASES} |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or ONE_PER_LAW:
        print(compare(name), flush=True)
