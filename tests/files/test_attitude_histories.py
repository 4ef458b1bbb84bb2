"""Attitude histories as commands: from CSV, CCSDS and STK, through any number of turns. SciPy is the reference."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import sacjax

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = 10.0 * np.arange(100)
# Nearly three turns about one axis, which nods.
HISTORY = Rotation.from_euler("ZYX", np.column_stack([TIMES, 20 * np.sin(TIMES / 90), 0 * TIMES + 15]), degrees=True)
STAMPS = [f"2026-060T00:{int(t) // 60:02}:{int(t) % 60:02}.000" for t in TIMES]


def lines(first, values, between=" "):
    return "".join(
        between.join([str(time), *map(repr, row)]) + "\n" for time, row in zip(first, values.tolist(), strict=True)
    )


def aem(values, version="1.0", frames=("EME2000", "SC_BODY_1"), stamps=STAMPS, **keywords):
    meta = {"REF_FRAME_A": frames[0], "REF_FRAME_B": frames[1], "TIME_SYSTEM": "UTC", "STOP_TIME": STAMPS[-1]}
    meta = "".join(f"{name} = {value}\n" for name, value in (meta | {"ATTITUDE_TYPE": "QUATERNION"} | keywords).items())
    data = f"DATA_START\n{lines(stamps, values)}DATA_STOP\n"
    return f"CCSDS_AEM_VERS = {version}\nCOMMENT a = b\nMETA_START\n{meta}META_STOP\n{data}"


def aem_xml():
    states = "".join(
        f"<attitudeState><quaternionEphemeris><EPOCH>{stamp}</EPOCH><quaternion><QC>{w}</QC><Q1>{x}</Q1><Q2>{y}</Q2>"
        f"<Q3>{z}</Q3></quaternion></quaternionEphemeris></attitudeState>"
        for stamp, (x, y, z, w) in zip(STAMPS, HISTORY.as_quat(), strict=True)
    )
    meta = "<REF_FRAME_A>ICRF</REF_FRAME_A><REF_FRAME_B>SC_BODY_1</REF_FRAME_B><TIME_SYSTEM>TAI</TIME_SYSTEM>"
    meta += "<ATTITUDE_TYPE>QUATERNION</ATTITUDE_TYPE>"
    body = f"<body><segment><metadata>{meta}</metadata><data>{states}</data></segment></body>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<aem xmlns="urn:x" id="CCSDS_AEM_VERS" version="2.0">{body}</aem>'


def stk(kind, values, keywords="", first=TIMES):
    head = "stk.v.12.0\n# made by a test\nBEGIN Attitude\nScenarioEpoch 1 Mar 2026 00:00:00.000\n"
    head += "NumberOfAttitudePoints 100\n"
    return f"{head}{keywords}\n{kind}\n\n{lines(first, values)}END Attitude\n"


FIRST = HISTORY.as_quat(scalar_first=True)
FLIPPED = FIRST * np.random.default_rng(0).choice([-1, 1], (100, 1))
UTCG = [f"1 Mar 2026 {stamp[9:]}" for stamp in STAMPS]
FILES = {
    "csv": ("t,q0,q1,q2,q3\n" + lines(TIMES, FLIPPED, ","), {"form": "quaternion"}),
    "xyzw": ("t,qx,qy,qz,qw\n" + lines(TIMES, HISTORY.as_quat(), ","), {"form": "quaternion_xyzw"}),
    "mrp": ("t,a,b,c\n" + lines(TIMES, HISTORY.as_mrp(), ","), {"form": "mrp"}),
    "euler": (
        "t,yaw,pitch,roll\ns,deg,deg,deg\n"
        + lines(TIMES, np.unwrap(HISTORY.as_euler("ZYX", True), period=360, axis=0), ","),
        {"form": "euler_321"},
    ),
    "px4": (
        "timestamp,timestamp_sample,q[0],q[1],q[2],q[3]\n" + lines([f"{t * 1e6:.0f},0" for t in TIMES], FIRST, ","),
        {"form": "quaternion"},
    ),
    "aem first": (aem(FIRST, ATTITUDE_DIR="A2B", QUATERNION_TYPE="FIRST"), {}),
    "aem b2a": (aem(HISTORY.inv().as_quat(), ATTITUDE_DIR="B2A", QUATERNION_TYPE="LAST"), {}),
    "aem body first": (aem(HISTORY.inv().as_quat(), "2.0", ("SC_BODY_1", "ICRF")), {}),
    "aem rates": (aem(np.hstack([HISTORY.as_quat(), np.ones((100, 3))]), "2.0", ATTITUDE_TYPE="QUATERNION/ANGVEL"), {}),
    "aem euler": (aem(HISTORY.as_euler("ZXY", True), ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ="312"), {}),
    "aem xml": (aem_xml(), {}),
    "stk": (stk("AttitudeTimeQuaternions", HISTORY.as_quat()), {"origin": "2026-03-01T00:00:00"}),
    "stk first": (stk("AttitudeTimeQuatScalarFirst", FIRST, "TimeFormat UTCG", UTCG), {}),
    "stk euler": (
        stk("AttitudeTimeEulerAngles", HISTORY.as_euler("ZXZ", True), "Sequence 313\nTimeFormat EpMin", TIMES / 60),
        {},
    ),
    "stk dcm": (stk("AttitudeTimeDCM", HISTORY.inv().as_matrix().reshape(-1, 9)), {}),
}


def degrees_off(table):
    t = np.random.default_rng(1).uniform(0, TIMES[-1], 200)
    return np.degrees((Rotation.from_mrp(np.array(table(t))).inv() * Slerp(TIMES, HISTORY)(t)).magnitude().max())


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_steady_turns(tmp_path, name):
    text, options = FILES[name]
    (path := tmp_path / "attitude.txt").write_text(text)
    assert degrees_off(sacjax.Table(*sacjax.read_series(path, **options))) < 1e-9


def test_a_history_in_python_passes_half_turns_and_whole_ones():
    assert degrees_off(sacjax.Table(TIMES, {"quaternion": FLIPPED})) < 1e-9
    spin = sacjax.Table(TIMES, {"axis": [0, 0, 1], "angle": [f"{t} deg" for t in TIMES]})
    assert np.degrees(Rotation.from_mrp(np.array(spin(725.0))).as_rotvec()) == pytest.approx([0, 0, 5])
    with pytest.raises(sacjax.InputError, match="whole turn"):
        sacjax.Table(TIMES, {"axis": [0, 0, 1], "angle": TIMES / 10})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (aem(HISTORY.as_quat(), "2.0", ("LVLH", "SC_BODY_1")), {}, "relative to LVLH"),
        (aem(HISTORY.as_quat()[:50], "2.0", stamps=STAMPS[:50]), {}, "cut off"),
        (stk("AttitudeTimeQuaternions", HISTORY.as_quat()[:50], first=TIMES[:50]), {}, "cut off"),
        (stk("AttitudeTimeQuaternions", HISTORY.as_quat(), "CoordinateAxes Fixed"), {}, "relative to Fixed"),
        (FILES["xyzw"][0], {"form": "quaternion"}, "`qw` looks like the scalar"),
    ],
    ids=range(5),
)
def test_doubtful_histories_are_warned_of(tmp_path, text, options, message):
    (path := tmp_path / "attitude.txt").write_text(text)
    with pytest.warns(UserWarning, match=message):
        sacjax.read_series(path, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aem(FIRST), "lacks the keyword QUATERNION_TYPE"),
        (aem(FIRST, ATTITUDE_TYPE="SPIN"), "ATTITUDE_TYPE is SPIN"),
        (aem(FIRST[:, :3], "2.0"), "line 11 has .* Give 4"),
        (aem(2 * FIRST, "2.0"), "norm 2"),
        ("CCSDS_OEM_VERS = 2.0\n", "CCSDS OEM"),
        (stk("AttitudeTimeYPRAngles", FIRST[:, :3]), "AttitudeTimeYPRAngles"),
        (stk("AttitudeTimeEulerAngles", FIRST[:, :3]), "sequence"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (path := tmp_path / "attitude.txt").write_text(text)
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.read_series(path)


def test_one_attitude_comes_from_a_parameter_message(tmp_path):
    keywords = "TIME_SYSTEM = UTC\nEPOCH = 2026-03-01T00:00:00\nQ_FRAME_A = SC_BODY_1\nQ_FRAME_B = ICRF\nQ_DIR = B2A\n"
    (path := tmp_path / "a.apm").write_text(f"CCSDS_APM_VERS = 1.0\n{keywords}Q1 = 0\nQ2 = 0\nQ3 = 0.6\nQC = 0.8\n")
    np.testing.assert_allclose(sacjax.read_series(path)[1], [[0, 0, 1 / 3]])


def spinning(tmp_path, changes):
    spin = Rotation.from_rotvec(np.outer(TIMES, [0, 0, 1]), degrees=True)
    (tmp_path / "spin.aem").write_text(aem(spin.as_quat(), "2.0"))
    (tmp_path / "s.toml").write_text("""format = 1
plant = { kind = "rigid_body", inertia = [10.0, 14.0, 18.0], shadow = true }
law = { kind = "mrp_feedback", k = 40.0, p = 20.0 }
command = { kind = "table", file = "spin.aem" }
time = { end = 990.0 }
""")
    return sacjax.load(tmp_path / "s.toml", changes)


def test_a_body_follows_a_stored_command_through_nearly_three_turns(tmp_path):
    """With no feedforward, the law lags a steady spin by an MRP of p omega / k."""
    stored = sacjax.load(spinning(tmp_path, {}), {"name": "stored"})
    result = sacjax.simulate(stored.loop)
    late = result.t > 30
    np.testing.assert_allclose(result.signals["omega"][late, 2], np.radians(1), rtol=1e-4)
    np.testing.assert_allclose(result.signals["error"][late, 2], np.radians(1) / 2, rtol=1e-4)


def test_a_plant_that_subtracts_mrps_is_refused_a_half_turn(tmp_path):
    with pytest.raises(sacjax.InputError, match="passes a half turn.*shadow"):
        spinning(tmp_path, {"plant.shadow": False})
    with pytest.warns(UserWarning, match="goes the long way round"):
        spinning(tmp_path, {"command": {"kind": "table", "times": TIMES.tolist(), "values": HISTORY.as_mrp().tolist()}})
