"""Run each mission's study, and find the tuned design's margins on all of its fresh cases.

    python benchmarks/studies.py [NAME ...]

It exits with 1 if a study fails, or a design has under 6 dB or 30 deg in any case, or under 6 dB when flown.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import MISSIONS

import sacjax


def study_row(name: str, folder: Path) -> tuple[str, bool]:
    os.environ["SACJAX_CACHE"] = str(folder / "cache")
    command = [Path(sys.executable).with_name("sacjax"), "study", name, "--json", "--out", folder / "study"]
    done = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)

    tuned = sacjax.load(folder / "study/tuned.toml")
    margins = sacjax.load_results(folder / "study")
    if "gain_margin" not in margins:
        margins = sacjax.margin_cases(
            tuned.loop, sacjax.draw_cases(tuned.loop, tuned.dispersions, tuned.campaign.count)
        )
    gain = margins["gain_margin"].min()
    phase = np.degrees(margins["phase_margin"].min())
    flown = done["checks"]["tuned"]["flown_margins"]
    flown_gain = 20 * np.log10(min(min(each["gain_up"], 1 / each["gain_down"]) for each in flown))
    cells = [
        f"`{name}`",
        ", ".join(str(done["verification"][gains]["passed"]) for gains in ("start", "tuned")),
        f"{gain:.3g} dB, {phase:.0f} deg, {margins['delay_margin'].min():.2g} s",
        f"{flown_gain:.3g} dB, {min(each['delay'] for each in flown):.2g} s",
    ]
    return f"| {' | '.join(cells)} | {' '.join(done['caveats'])}", done["ok"] and min(
        gain, flown_gain
    ) >= 6 and phase >= 30


if __name__ == "__main__":
    print("| Mission | Cases that pass: start, tuned | Least margins | Flown |\n|---|---|---|---|")
    all_ok = True
    for name in sys.argv[1:] or MISSIONS:
        with tempfile.TemporaryDirectory() as folder:
            row, ok = study_row(name, Path(folder))
        print(row, flush=True)
        all_ok &= ok
    sys.exit(not all_ok)
