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
    **{kind: functools.partial(synthetic_logs.with_noise, kind) for kind in ("filtered", "uneven")},
    "feedback": functools.partial(synthetic_logs.spring, feedback=8.0),
    "drifting": synthetic_logs.drifting,
    "unstable": synthetic_logs.unstable,
    "wheels": synthetic_logs.wheel_telemetry,
    "attitude": synthetic_logs.attitude_only,
    "gaps": lambda: synthetic_logs.with_gaps(synthetic_logs.spring()),
    "outliers": lambda: synthetic_logs.with_outliers(synthetic_logs.spring()),
    **{fault: functools.partial(synthetic_logs.wrong_model, fault) for fault in ("lag", "cubic", "offset")},
}


def measure(name: str, logs: int) -> str:
    trial = TRIALS[name]()
    truth = np.concatenate([np.ravel(value) for value in trial.truth.values()])
    is_distinct = np.isin(np.arange(len(truth)), np.unique(truth, return_index=True)[1])
    errors = []
    stds = []
    failures = 0
    objections = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(logs):
            synthetic_logs.write_log(path := Path(folder, "log.csv"), trial.log(np.random.default_rng(seed)))
            done = sacjax.fit(trial.scenario, path)
            failures += not done.ok
            objections.append(not (done.ok and done.summary()["explained"]))
            errors.append(np.concatenate([np.ravel(done.estimates[key]) for key in trial.truth]) - truth)
            stds.append(np.concatenate([np.ravel(done.std[key]) for key in trial.truth]))
    errors, stds = (np.array(each)[:, is_distinct] for each in (errors, stds))
    covered = np.abs(errors) <= 1.96 * stds
    rms = np.sqrt((errors**2).mean(0))
    cells = [
        name,
        f"{logs} x {errors.shape[1]}",
        f"{100 * covered.mean():.1f}% (least {100 * covered.mean(0).min():.0f}%)",
        f"{100 * np.mean(objections):.0f}%",
        f"{100 * (covered | np.array(objections)[:, None]).mean():.1f}%",
        f"{np.median(stds / rms):.2f}",
        f"{100 * (rms / np.abs(truth).max()).max():.2g}%",
        str(failures),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Logs | Fits x values | Covered | Objects | Covers or objects | Standard error over true | Error | Not ok |"
    )
    print("|---" * 8 + "|")
    for name in sys.argv[2:] or TRIALS:
        print(measure(name, int(sys.argv[1]) if sys.argv[1:] else 200), flush=True)
