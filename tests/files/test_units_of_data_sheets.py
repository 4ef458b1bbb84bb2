"""Units as data sheets and telemetry print them: the right factor, a warning, or a refusal."""

import math

import pytest

import sacjax
from sacjax.files.labels import read_label
from sacjax.files.units import UnitError, convert

DEGREE = math.pi / 180
OUNCE_INCH = 0.00706155181


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spellings", "wanted", "factor"),
    [
        (
            "deg/√h; °/√hr; deg/sqrt(hr); deg/rt-hr; deg/√(h); deg/h^(1/2); deg/h^0.5; °/root hour",
            "rad/s^0.5",
            DEGREE / 60,
        ),
        ("deg/s/sqrt(Hz); dps/√Hz; °/s/rtHz; deg/sec/rt-Hz; (deg/s)/Hz^0.5", "rad/s^0.5", DEGREE),
        ("deg/h/√h; deg/h^1.5; deg/hr^(3/2); deg/√h³", "rad/s^1.5", DEGREE / 3600**1.5),
        ("dps; DPS; º/s; deg s-1; deg·s⁻¹; Deg/Sec; degree / second", "rad/s", DEGREE),
        ("mdps", "rad/s", DEGREE / 1000),
        ("dph; deg/hr; arc-sec/s; ″/s", "rad/s", DEGREE / 3600),
        ("RPM; rev/min; r/min; U/min; rpm", "rad/s", math.tau / 60),
        ("Hz; cps; rev/s; cycle/s", "rad/s", math.tau),
        ("Hz/s; rev/s²; rev/s2", "rad/s^2", math.tau),
        ("N m/Hz", "N m s/rad", 1 / math.tau),
        ("Hz", "1/s", 1),
        ("mN-m; mN·m; mN.m; mNm; Nmm; mN*m", "N m", 1e-3),
        ("cNm; Ncm", "N m", 1e-2),
        ("ms-1; m s-1", "m/s", 1),
        ("mNms; mN-m-s; mN m s", "N m s", 1e-3),
        ("oz-in; in-oz; oz in", "N m", OUNCE_INCH),
        ("oz-in-s^2", "kg m^2", OUNCE_INCH),
        ("lb-in^2", "kg m^2", 0.45359237 * 0.0254**2),
        ("kg-m^2; kg m2; kgm²; kg·m²; kgm2", "kg m^2", 1),
        ("gcm2; g-cm²", "kg m^2", 1e-7),
        ("Am^2; A-m2; Am²", "A m^2", 1),
        ("gauss; G; Gauss", "T", 1e-4),
        ("mG; mGauss", "T", 1e-7),
        ("mg", "m/s^2", 9.80665e-3),
        ("µg/√Hz", "m/s^1.5", 9.80665e-6),
        ("mg", "kg", 1e-6),
        ("N/m-s", "N/(m s)", 1),
    ],
)
def test_each_spelling_has_its_factor(spellings, wanted, factor):
    for written in spellings.split("; "):
        assert convert(1.0, written, wanted) == pytest.approx(factor, rel=1e-8), written


@pytest.mark.parametrize(
    ("written", "wanted", "factor"),
    [
        ("mil", "rad", math.tau / 6400),
        ("1/min", "rad/s", math.tau / 60),
        ("min⁻¹", "rad/s", math.tau / 60),
        ("grad", "rad", math.tau / 400),
    ],
)
def test_a_unit_with_two_meanings_is_warned_of(written, wanted, factor):
    with pytest.warns(UserWarning, match="is read"):
        assert convert(1.0, written, wanted) == pytest.approx(factor)


@pytest.mark.parametrize(
    "written", ["deg/√h", "counts/s", "Bq", "bit/s", "deg/h (1σ)", "deg/±h", "deg/∛h", "deg@h", "deg/s?"]
)
def test_no_sign_is_dropped_and_no_count_is_an_angle(written):
    with pytest.raises(UnitError):
        convert(1.0, written, "rad/s")


def test_a_gyro_is_written_from_its_data_sheet():
    gyro = sacjax.Gyro(angle_random_walk="0.15 °/√h", bias="0.5 deg/hr")
    assert gyro.angle_random_walk == pytest.approx(0.15 * DEGREE / 60)
    with pytest.raises(sacjax.InputError, match="wrong dimension"):
        sacjax.Gyro(bias="0.15 deg/√h")


@pytest.mark.parametrize(
    ("heading", "name", "factor"),
    [
        ("rate_deg_s", "rate", DEGREE),
        ("RateDegPerSec", "rate", DEGREE),
        ("accel_km_s2", "accel", 1e3),
        ("force_mN_x", "force_x", 1e-3),
        ("torque_mN_m", "torque", 1e-3),
        ("Torque mNm", "torque", 1e-3),
        ("B_nT", "b", 1e-9),
        ("wheel_rpm2", "wheel2", math.tau / 60),
        ("rpm1", "rpm1", math.tau / 60),
        ("thrust_kgf", "thrust", 9.80665),
        ("angle in degrees", "angle", DEGREE),
    ],
)
def test_a_unit_ends_a_name(heading, name, factor):
    label = read_label(heading)
    assert (label.name, convert(1.0, label.unit, None)) == (name, pytest.approx(factor))


@pytest.mark.parametrize(
    "heading", ["x_min", "omega_n", "psi", "q[0]", "degrade", "command", "k_in", "T1", "mass", "Ut", "Kn1", "FT_x"]
)
def test_an_ordinary_name_has_no_unit_and_no_doubt(heading):
    label = read_label(heading)
    assert label.unit is None and label.hint is None
