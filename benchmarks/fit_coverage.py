"""Count how often `fit`'s 95% intervals cover the truth, on synthetic logs with fresh noise.

python benchmarks/fit_coverage.py [LOGS [NAME ...]]
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import synthetic_logs

import sacjax

TRIALS = {
    "white": synthetic_logs.spring,
    "correlated": functools.partial(synthetic_logs.spring, memory=0.95),
    "drifting": synthetic_logs.drifting,
    "unstable": synthetic_logs.unstable,
    "wheels": synthetic_logs.wheel_telemetry,
}


def measure(name: str, logs: int) -> str:
    trial = TRIALS[name]()
    truth = np.concatenate([np.ravel(value) for value in trial.truth.values()])
    is_distinct = np.isin(np.arange(len(truth)), np.unique(truth, return_index=True)[1])
    errors = []
    stds = []
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(logs):
            synthetic_logs.write_log(path := Path(folder, "log.csv"), trial.log(np.random.default_rng(seed)))
            done = sacjax.fit(trial.scenario, path)
            failures += not done.ok
            errors.append(np.concatenate([np.ravel(done.estimates[key]) for key in trial.truth]) - truth)
            stds.append(np.concatenate([np.ravel(done.std[key]) for key in trial.truth]))
    errors, stds = (np.array(each)[:, is_distinct] for each in (errors, stds))
    covered = np.abs(errors) <= 1.96 * stds
    rms = np.sqrt((errors**2).mean(0))
    cells = [
        name,
        f"{logs} x {errors.shape[1]}",
        f"{100 * covered.mean():.1f}% (least {100 * covered.mean(0).min():.0f}%)",
        f"{np.median(stds / rms):.2f}",
        f"{100 * (rms / np.abs(truth).max()).max():.2g}%",
        str(failures),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Logs | Fits x values | Covered | Standard error over true | Error | Not ok |\n|---|---|---|---|---|---|")
    for name in sys.argv[2:] or TRIALS:
        print(measure(name, int(sys.argv[1]) if sys.argv[1:] else 200), flush=True)
