"""Reports and plots: that what they draw is what was judged, in the user's units, from memory or from a folder."""

import base64
import dataclasses
import html
import json
import os
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import sacjax
from sacjax.analysis.loop_gain import loop_gain
from sacjax.ensembles.batch import nominal_case

STORED = Path(__file__).parents[1] / "stored"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
IN_UNITS = {
    "time.end": "2 min",
    "requirements": {"overshoot": {"max": "7 cm"}, "late_error": {"max": "80 mm"}},
    "dispersions": {"plant.mass": {"kind": "uniform", "low": "2000 g", "high": "12000 g"}},
    "campaign.cases": 40,
    "tuning.iterations": 10,
}


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return sacjax.study(sacjax.load("undock-pd", IN_UNITS), out=folder), folder


def drawn(result, name):
    axes = Figure().add_subplot()
    assert result.plot(name, ax=axes) is axes.figure
    return axes


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label().startswith(label))
    return np.asarray(found.get_xdata()), np.asarray(found.get_ydata())


def diamond(axes):
    (found,) = (line for line in axes.lines if line.get_marker() == "D")
    return float(found.get_xdata()[0]), float(found.get_ydata()[0])


def text_of(path):
    page = re.sub(r"(?s)<style>.*?</style>", "", Path(path).read_text())
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_requirement_is_plotted_with_its_band_its_limit_and_its_worst_case_in_the_users_units():
    done = sacjax.sweep(sacjax.load("undock-pd", IN_UNITS))
    axes = drawn(done, "overshoot")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time [min]", "travel past the final command [cm]")
    np.testing.assert_allclose(line(axes, "limit"), [[0, 2], [7, 7]])

    # The heaviest case overshoots most, as a mass on a spring and a damper does.
    mass = done.cases["plant.mass"].max()
    zeta = 1.72 / (2 * np.sqrt(0.172 * mass))
    crest = 100 * np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2))
    when = (10 + np.pi / np.sqrt(0.172 / mass * (1 - zeta**2))) / 60
    np.testing.assert_allclose(diamond(axes), [when, crest], rtol=3e-3)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.max(), line(axes, "worst")[1].max()], crest, rtol=1e-3)

    histogram = drawn(done, "overshoot distribution")
    assert histogram.patches[0].get_data().values.sum() == 40 and histogram.get_xlabel() == "overshoot [cm]"
    assert drawn(done, "overshoot against plant.mass").get_xlabel() == "plant.mass [g]"


def test_every_kind_of_metric_is_traced_to_the_value_that_was_judged():
    reductions = ("peak", "max", "min", "integral", "square_integral", "final")
    metrics = {name: sacjax.Metric("velocity", name, after=15.0, before=60.0) for name in reductions}
    metrics["envelope"] = sacjax.Metric("position", "envelope", upper=0.9)
    metrics["function"] = sacjax.Metric(lambda t, signals: t * signals["velocity"])
    metrics["settling"] = sacjax.Metric("command_error", "settling", level=0.03)
    events = {"half": sacjax.Event("position", 0.5)}
    law = sacjax.PID(0.172, 1.72)
    step = sacjax.Step(1.0, 10.0)
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(12), law, 120, command=step, metrics=metrics, events=events)
    limits = {name: sacjax.Requirement(max=100.0) for name in sacjax.describe(loop).metrics}
    done = sacjax.run(sacjax.Scenario(loop, requirements=limits))
    levels = {"rise_time": -0.1, "settling": 0.03, "half_time": 0.5, "settling_time": 0.02}
    _, grid = pyplot.subplots(len(limits))
    done.plot(list(limits), ax=grid)

    for name, axes in zip(limits, grid, strict=True):
        t, curve = (np.asarray(values) for values in axes.lines[0].get_data())
        when, value = diamond(axes)
        metric = float(done.result.metrics[name])
        assert np.interp(when, t, curve) == pytest.approx(value, rel=2e-3, abs=1e-6), name
        if name in levels:
            assert (when, value) == pytest.approx((metric, levels[name])), name
        else:
            assert value == metric, name


@pytest.mark.long
def test_what_differs_from_case_to_case_is_drawn_from_each_cases_own_value(tmp_path):
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1, axes=3),
        sacjax.PID(1, 2),
        30,
        command=sacjax.Step([0, 1, 0], 1.0),
        monitors={"off": sacjax.ConeAngle([0, -1, 0], [0, 3, 0])},
        metrics={"cone": sacjax.Metric("off", after=0.5)},
    )
    (tmp_path / "list.csv").write_text("command.time,monitors.off.apex.1,metrics.cone.after\n1,0,1\n12,2,2\n")
    limits = {"cone": sacjax.Requirement(max="10 deg"), "settling_time": sacjax.Requirement(max=7)}
    done = sacjax.sweep(sacjax.Scenario(loop, requirements=limits), from_file=tmp_path / "list.csv")
    along, across = line(drawn(done, "off path"), "worst: case 1")
    assert np.degrees(np.nanmax(np.arctan2(across, along))) == pytest.approx(45, abs=0.01)
    settling = drawn(done, "settling_time")
    t, distance = line(settling, "worst")
    assert t[distance > 0.02].max() == pytest.approx(diamond(settling)[0], abs=0.05)
    assert "FAIL" in text_of(done.report(tmp_path))


@pytest.mark.long
def test_plots_of_code_that_has_changed_since_warn_and_its_report_is_in_doubt(tmp_path):
    size = [1.0]
    metrics = {"reach": sacjax.Metric(lambda t, signals: size[0] * signals["position"])}
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1), sacjax.PID(1, 2), 10, command=1.0, metrics=metrics)
    done = sacjax.sweep(sacjax.Scenario(loop, requirements={"reach": sacjax.Requirement(max=2)}))
    size[0] = 5.0
    with pytest.warns(UserWarning, match="give another `reach`"):
        drawn(done, "reach")
    assert done.ok and text_of(done.report(tmp_path)).startswith("IN DOUBT")


@pytest.mark.long
def test_runs_that_diverge_do_not_set_the_axes(tmp_path):
    gains = {"law.kd": {"kind": "grid", "values": [1.72, 2.0, 2.5, -0.6, -5.0]}}
    done = sacjax.sweep(sacjax.load("undock-pd", {"dispersions": gains}))
    assert done.result.status.tolist() == ["ok"] * 4 + ["diverged"] and done.result.metrics["overshoot"][3] > 100
    for name in ("position", "overshoot"):
        axes = drawn(done, name)
        assert np.abs(axes.get_ylim()).max() < 2 and "1 failed, 1 off scale" in axes.texts[0].get_text()
    assert "1 with no value, 1 off scale" in drawn(done, "overshoot distribution").get_title("left")

    changes = {"law.kd": -0.6, "tuning.parameters": {"law.kd": {"low": -1, "high": 5}}, "requirements": None}
    tuned = sacjax.tune(sacjax.load("undock-pd", changes))
    axes = drawn(tuned, "position")
    assert line(axes, "start")[1].max() > 100 and np.abs(axes.get_ylim()).max() < 2


@pytest.mark.parametrize("sensor_period", [None, 0.02])
def test_the_loop_gain_is_that_of_the_transfer_function(sensor_period):
    """A hold is half a period's delay, and so is a reading that is used twice, on average."""
    sensors = {name: sacjax.Sensor(sensor_period) for name in ("output", "rate")} if sensor_period else {}
    sampling = 0.01 if sensors else None
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(4), sacjax.PID(1, 3), 20, sampling=sampling, sensors=sensors)
    (curve,) = loop_gain(loop, nominal_case(loop), "phase").curves
    near = (curve.frequencies > 0.05) & (curve.frequencies < 5)
    s = 1j * curve.frequencies[near]
    delay = 0.01 if sensors else 0.0
    assert near.sum() > 30
    np.testing.assert_allclose(curve.values[near], (1 + 3 * s) / (4 * s**2) * np.exp(-s * delay), rtol=5e-3)


def test_an_approach_is_drawn_within_its_cone_and_each_thruster_against_its_own_limit():
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1, [0.3, -4, 0.4], axes=3),
        sacjax.PID(1, 2),
        20,
        actuator=sacjax.Actuator(limit=[0.6, 2, 0.8]),
        monitors={"off": sacjax.ConeAngle([0, -1, 0], [0, 1, 0])},
        metrics={"cone": sacjax.Metric("off")},
    )
    done = sacjax.run(sacjax.Scenario(loop, requirements={"cone": sacjax.Requirement(max="10 deg")}))
    axes = drawn(done, "off path")
    np.testing.assert_allclose(np.ravel([line(axes, "start"), line(axes, "end")]), [5, 0.5, 1, 0], atol=1e-5)
    along, across = line(axes, "cone")
    assert np.degrees(np.arctan2(across[1], along[1])) == pytest.approx(10)
    use = drawn(done, "actuator.limit")
    assert "% of limit" in use.get_ylabel() and use.lines[0].get_ydata()[0] == pytest.approx(100 * 4 / 2)
    assert use.get_ylim() == (0, 150) and use.texts[0].get_text() == "the run goes off scale"


@pytest.mark.long
def test_a_report_is_the_same_from_memory_and_from_its_folder_and_repeats_no_plot(studied, tmp_path):
    done, folder = studied
    original = (folder / "report.html").read_text()
    assert done.report(tmp_path / "new/r.html").read_text() == original
    assert sacjax.report(folder, out=tmp_path / "again.html").read_text() == original
    images = re.findall(r'src="([^"]*)"', original)
    assert len(set(images)) == len(images) > 10 and all(image.startswith("data:") for image in images)

    text = text_of(folder / "report.html")
    worst = 100 * done.sweeps["tuned"].result.metrics["overshoot"].max()
    assert f"overshoot met <= 7 cm {worst:.5g}" in text and "plant.mass 4300 g uniform: low 2000, high 12000" in text
    assert text.index("FAIL: undock-pd") < text.index("too few cases") < text.index("Requirements")
    carried = re.search(r'download="scenario.toml" href="data:text/plain;base64,([^"]*)"', original)[1]
    assert base64.b64decode(carried) == (folder / "scenario.toml").read_bytes()


def test_a_study_flies_its_samples_once_and_only_when_they_are_read(studied):
    done, _ = studied
    unread = pickle.loads(pickle.dumps(done))
    assert "samples" not in vars(unread)
    assert type(unread.samples) is dict and unread.samples is unread.samples
    assert list(unread.samples) == ["start", "tuned"]
    for name, samples in unread.samples.items():
        assert samples.signals["position"].shape[0] == 40
        np.testing.assert_allclose(samples.metrics["ise"], done.sweeps[name].result.metrics["ise"], rtol=1e-6)
    assert dataclasses.replace(done, samples={}).samples == {}
    assert not hasattr(done, "sample")


@pytest.mark.long
def test_results_show_their_numbers_briefly_and_become_frames(studied):
    done, _ = studied
    for result in (done, done.tuned, done.worst, done.sweeps["start"], done.checks["tuned"], done.samples["tuned"]):
        assert re.match(rf"<{type(result).__name__}> ", repr(result)) and len(repr(result)) < 1000
        assert result._repr_html_() and len(result.to_pandas()) and isinstance(result.plot(), Figure)
    assert "40 / 40" in repr(done) and f"{done.tuned.after['law.kd']:.5g}" in repr(done.tuned)
    np.testing.assert_array_equal(done.to_pandas()["plant.mass"], done.sweeps["tuned"].cases["plant.mass"])
    with pytest.raises(sacjax.InputError, match="Did you mean `nichols`"):
        done.plot("nicols")


@pytest.mark.long
def test_a_report_replaces_nothing_unasked_and_says_if_its_folder_was_changed(cli, tmp_path):
    cli("run", "undock-pd", "--out", "r")
    assert (tmp_path / "r/signals.png").read_bytes().startswith(b"\x89PNG")
    assert cli("report", "r")[:2] == (0, "r/report.html\n")
    assert "FAIL: undock-pd (run)" in text_of("r/report.html") and "edited" not in text_of("r/report.html")

    scenario = tmp_path / "r/scenario.toml"
    original = scenario.read_text()
    scenario.write_text(original.replace("kp = 0.172", "kp = 0.1"))
    assert cli("report", "r")[:2] == (0, "r/report-2.html\n")
    assert re.search("give another .*peak_control.*scenario.toml has been edited", text_of("r/report-2.html"))

    scenario.write_text(original.replace("max = 0.11", "max = 0.5"))
    assert "changed after it was judged" in cli("report", "r")[2]

    scenario.write_text(original)
    assert cli("report", "r", "--out", "r/scenario.toml", "--overwrite")[0] == 2
    with (tmp_path / "r/report.html").open("a") as file:
        file.write("My remarks")
    assert cli("report", "r", "--overwrite")[0] == cli("report", "r", "--out", "r/report.html")[0] == 2
    cli("run", "undock-pd", "--out", "r", "--overwrite", "--no-plot")
    left = {path.name for path in (tmp_path / "r").iterdir()}
    assert left == {"report.html", "results.json", "scenario.toml", "signals.csv"}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["tune", "--set", "tuning.iterations=2"], "No gains were found"),
        (["worst"], "The search found a case that misses peak_control"),
        (["explain", "--cases", "16"], "sacjax explain scenario.toml --cases 16 --map"),
        (["check", "--no-flown-margins", "--at", "20"], "sacjax check scenario.toml --at 20.0"),
        (["sweep", "--from", "list.csv"], "sacjax sweep scenario.toml --from cases.csv"),
        (["export", "--set", "sampling.period=0.5", "--no-check-rounding"], "DONE: undock-pd (export)"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_any_commands_folder_gets_a_report(cli, tmp_path, arguments, expected):
    (tmp_path / "list.csv").write_text("plant.mass\n4.3\n9.7\n")
    command, *options = arguments
    cli(command, "undock-pd", *options, "--out", "d")
    assert json.loads(cli("report", "d", "--json")[1]) == {"ok": True, "out": "d/report.html"}
    assert expected in text_of("d/report.html")


@pytest.mark.long
def test_the_first_releases_results_get_a_report_that_says_what_they_lack(tmp_path):
    text = text_of(sacjax.report(STORED / "format-1/study", out=tmp_path / "old.html"))
    assert "0 of 3 cases pass" in text and "recorded no caveats" in text and "give another" not in text


def test_units_can_be_chosen_and_are_stored_beside_values_in_si():
    scenario = sacjax.load("undock-pd", IN_UNITS | {"units": {"force": "mN", "overshoot": "um"}})
    again = sacjax.load(scenario, {"name": "again"})
    assert again.units == {"force": "mN", "late_error": "mm", "overshoot": "um", "plant.mass": "g", "time.end": "min"}
    assert again.requirements["overshoot"].max == 0.07 and "<= 70000" in str(sacjax.run(again))
    assert line(drawn(sacjax.run(again), "force"), "_")[1].max() == pytest.approx(172)
    for wrong, message in (({"force": "deg"}, "wrong dimension"), ({"farce": "mN"}, "names no metric")):
        with pytest.warns(UserWarning, match=message):
            assert drawn(sacjax.run(sacjax.load("undock-pd", {"units": wrong})), "force").get_ylabel() == "force [N]"


PROBE = """<iframe src="report.html" width="360" height="800"></iframe>
<iframe src="report.html" width="1280" height="800"></iframe>
<script>
onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(({ contentDocument: page }) => {
    const box = (element) => element.getBoundingClientRect();
    const [first, second] = [...page.images].map(box);
    return {
      overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
      broken: [...page.images].filter((image) => !image.naturalWidth).length,
      beside: first.top === second.top,
      verdict_in_view: box(page.querySelector(".verdict")).bottom < 800,
      spilled: [...page.querySelectorAll("svg text")].filter((text) => box(text).right > box(text.parentNode.firstChild).right).length,
    };
  });
  document.body.textContent = JSON.stringify(seen);
};
</script>"""  # noqa: E501


@pytest.mark.skipif(BROWSER is None, reason="It needs Chromium or Chrome on the PATH.")
@pytest.mark.long
def test_a_report_fits_a_narrow_and_a_wide_window_and_prints(studied, tmp_path):
    shutil.copy(studied[1] / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []

    def browse(page, *options):
        command = [BROWSER, *flags, *options, (tmp_path / page).as_uri()]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout

    page = browse("probe.html", "--allow-file-access-from-files", "--dump-dom")
    narrow, wide = json.loads(re.search(r"<body>(.*)</body>", page)[1])
    assert narrow == {"overflows": False, "broken": 0, "beside": False, "verdict_in_view": True, "spilled": 0}
    assert wide == narrow | {"beside": True}
    browse("report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12
