"""Each rule of stability at its edges, on linear systems that are built by hand. Nothing here is compiled."""

import numpy as np
import pytest

from sacjax.analysis.evidence import Gap, GapKind, InstabilityKind
from sacjax.analysis.instants import LinearisationPlan, Phase
from sacjax.analysis.linear_loop import LinearLoop
from sacjax.analysis.linearisation import Linearisation, Tracking
from sacjax.analysis.run_stability import ErrorHistory, run_stability
from sacjax.analysis.stability import drift, has_settled, is_steady, phase_stability, runaway, steady_growth
from sacjax.analysis.traits import Traits

HORIZON = 100.0
TIMES = [0.0, 1.0, 2.0, 80.0, 90.0, 100.0]
FIXED = Traits(stateless=True, marks_gains=False, own_switches=False, dead_band=False, pushed=False)
ADAPTIVE = FIXED._replace(stateless=False)
BELOW, ABOVE = 0.99, 1.01


def lag(pole, gain=1.0):
    """T = gain / (s - pole)."""
    return LinearLoop(np.array([[pole]]), np.ones((1, 1)), np.array([[-gain]]), np.zeros((1, 1)))


def mass(kp, kd):
    """A unit mass under PD."""
    return LinearLoop(np.array([[0, 1.0], [-kp, -kd]]), np.array([[0], [1.0]]), -np.array([[kp, kd]]), np.zeros((1, 1)))


def instant(t, loop, frozen=None, limited=False):
    """Its error is the first state."""
    states = len(loop.a)
    return Linearisation(
        t, loop, frozen or loop, Tracking(np.eye(1, states), states), limited, adapts=frozen is not None
    )


def phase_of(loops, start=0.0, **options):
    return [instant(start + t, loop, **options) for t, loop in zip(TIMES, loops, strict=True)]


def analyse(*phases, traits=FIXED, even=(), history=None, before_change=True):
    planned = [(Phase(each[0].t, each[-1].t, before_change or each is phases[-1]), times_of(each)) for each in phases]
    plan = LinearisationPlan(planned, np.zeros(0), times_of(even), None, None, np.zeros(0), HORIZON)
    return run_stability(plan, {each.t: each for group in (*phases, even) for each in group}, traits, history)


def times_of(instants):
    return np.array([each.t for each in instants])


def kinds(run):
    return [instability.kind for instability in run.instabilities]


def test_the_growth_rate_is_the_rightmost_poles_whether_or_not_the_loop_is_sampled():
    rng = np.random.default_rng(0)
    for _ in range(20):
        poles = rng.uniform(-3, 0.5, 4)
        basis = rng.standard_normal((4, 4))
        ports = np.ones((4, 1)), np.ones((1, 4)), np.zeros((1, 1))
        continuous = LinearLoop(basis @ np.diag(poles) @ np.linalg.inv(basis), *ports)
        sampled = LinearLoop(basis @ np.diag(np.exp(0.1 * poles)) @ np.linalg.inv(basis), *ports, cycle=0.1)
        assert continuous.growth_rate == pytest.approx(max(poles.max(), 0))
        assert sampled.growth_rate == pytest.approx(max(poles.max(), 0))


def test_a_double_pole_at_zero_that_rounding_splits_is_no_growth():
    rng = np.random.default_rng(0)
    for _ in range(20):
        basis = rng.standard_normal((3, 3))
        a = basis @ np.array([[0, 1.0, 0], [0, 0, 0], [0, 0, -1]]) @ np.linalg.inv(basis)
        assert LinearLoop(a, np.ones((3, 1)), np.ones((1, 3)), np.zeros((1, 1))).growth_rate == 0


@pytest.mark.parametrize(("span", "allowed"), [(20.0, 0.05), (0.01, 0.0005)])
def test_a_response_has_settled_within_five_percent_and_within_less_over_a_short_span(span, allowed):
    """T = 2 / (s + 1) is above 1 at the frequencies tried, which end at 1 rad/s, so that is taken as its bandwidth."""
    final = lag(-1.0, 2.0)
    assert has_settled([lag(-1.0, 2.0 * (1 + BELOW * allowed)), final, final], span, HORIZON)
    assert not has_settled([lag(-1.0, 2.0 * (1 + ABOVE * allowed)), final, final], span, HORIZON)


@pytest.mark.parametrize(("span", "allowed"), [(10.0, 0.1), (0.5, 0.05)])
def test_growth_is_steady_within_a_tenth_for_each_e_folding(span, allowed):
    assert is_steady(np.array([1, 1, 1 + BELOW * allowed]), span)
    assert not is_steady(np.array([1, 1, 1 + ABOVE * allowed]), span)
    assert not is_steady(np.zeros(3), span)


def test_steady_growth_needs_three_instants_in_a_row():
    def found(*poles):
        return steady_growth([instant(float(t), lag(pole)) for t, pole in enumerate(poles)])

    assert found(0.5, 0.5, -1, 0.5, 0.5) is None
    growth = found(-1, 0.5, 0.5, 0.5)
    assert (growth.kind, growth.t, growth.growth_rate) == (InstabilityKind.GROWTH, 1.0, 0.5)


@pytest.mark.parametrize(
    ("exponent", "must_decay", "fails"), [(3.03, True, True), (2.97, True, False), (9, False, False)]
)
def test_unsteady_growth_counts_once_it_is_gross_in_a_loop_that_must_decay(exponent, must_decay, fails):
    rate = exponent / HORIZON
    loops = [lag(pole) for pole in (-1, -1, -1, 3 * rate, 2 * rate, rate)]
    phase = phase_of(loops)
    assert (phase_stability(phase[:3], phase[3:], HORIZON, must_decay=must_decay).instability is not None) == fails


@pytest.mark.parametrize(("exponent", "settled"), [(0.099, True), (0.101, False)])
def test_a_phase_with_more_than_slight_growth_has_not_settled(exponent, settled):
    loops = [lag(pole) for pole in (-1, -1, -1, -1, -1, exponent / HORIZON)]
    phase = phase_of(loops, frozen=lag(-1.0))
    found = phase_stability(phase[:3], phase[3:], HORIZON, must_decay=False)
    assert found.instability is None
    assert found.settled == settled


@pytest.mark.parametrize(
    ("kd", "expected"), [(1e-6, []), (0.0, [InstabilityKind.UNDAMPED]), (-1e-6, [InstabilityKind.GROWTH] * 2)]
)
def test_the_least_damping_decides(kd, expected):
    assert kinds(analyse(phase_of([mass(1.0, kd)] * 6))) == expected


def test_a_mode_outside_the_loop_counts_only_in_a_linear_loop():
    def with_hidden_mode(pole):
        return LinearLoop(np.diag([pole, 1e-4]), np.eye(2, 1), -np.eye(1, 2), np.zeros((1, 1)))

    (hidden,) = analyse(phase_of([with_hidden_mode(-1.0)] * 6)).instabilities
    assert hidden.growth_rate == pytest.approx(1e-4)
    assert not analyse(phase_of([with_hidden_mode(-2.0)] + [with_hidden_mode(-1.0)] * 5)).instabilities


def test_only_a_double_integrator_drifts():
    assert drift(instant(0.0, mass(0.0, 0.0)), HORIZON).kind is InstabilityKind.DRIFT
    assert drift(instant(0.0, mass(0.0, 1e-3)), HORIZON) is None
    assert drift(instant(0.0, mass(1e-6, 1e-3)), HORIZON) is None


@pytest.mark.parametrize("traits", [FIXED, FIXED._replace(dead_band=True), ADAPTIVE])
def test_drift_fails_fixed_gains_and_is_only_a_gap_with_a_dead_band_or_adaptation(traits):
    run = analyse(phase_of([mass(0.0, 0.0)] * 6), traits=traits)
    assert kinds(run) == ([InstabilityKind.DRIFT] if traits == FIXED else [])
    assert (Gap(GapKind.OUTPUT_NOT_HELD) in run.gaps) == (traits != FIXED)
    assert Gap(GapKind.OPEN_CHANNEL, 1) in run.gaps
    assert not run.final_times


def test_an_adaptive_law_is_judged_only_before_a_change_and_at_the_end():
    starts_unstable = phase_of([lag(1.0)] * 3 + [lag(-1.0)] * 3)
    assert analyse(starts_unstable).instabilities
    assert not analyse(starts_unstable, traits=ADAPTIVE).instabilities

    recovers = phase_of([lag(1.0)] * 6), phase_of([lag(-1.0)] * 6, start=101.0)
    assert analyse(*recovers, traits=ADAPTIVE, before_change=True).instabilities
    assert not analyse(*recovers, traits=ADAPTIVE, before_change=False).instabilities


def test_the_last_margins_are_read_where_the_loop_is_within_its_limits():
    settled = analyse(phase_of([lag(-1.0)] * 6))
    assert (settled.gaps, settled.settled, settled.final_times) == (set(), [100.0], [100.0])
    changing = analyse(phase_of([lag(-pole) for pole in range(1, 7)]))
    assert (changing.gaps, changing.settled, changing.final_times) == ({Gap(GapKind.UNSETTLED)}, [], TIMES[3:])
    limited = analyse(phase_of([lag(-1.0)] * 6, limited=True))
    assert (limited.gaps, limited.settled, limited.final_times) == ({Gap(GapKind.AT_LIMIT)}, [], [])


@pytest.mark.parametrize(("factor", "gaps"), [(99, set()), (101, {Gap(GapKind.GROWTH_IN_MANOEUVRE)})])
def test_a_hundredfold_growth_in_mid_manoeuvre_leaves_a_doubt(factor, gaps):
    even = [instant(t, lag(np.log(factor) / 10)) for t in (30.0, 35.0, 40.0)]
    assert analyse(phase_of([lag(-1.0)] * 6), traits=ADAPTIVE, even=even).gaps == gaps


@pytest.mark.parametrize(
    ("peaks", "manoeuvre", "kind"),
    [
        ([1, 1, 1.2, 1.51], 1.0, InstabilityKind.GROWING_ERROR),
        ([1, 1, 1.2, 1.49], 1.0, None),
        ([1, 1, 0.9, 2.0], 1.0, None),
        ([0, 0, 1e-7, 1.01e-6], 1.0, InstabilityKind.GROWING_ERROR),
        ([0, 0, 1e-7, 0.99e-6], 1.0, None),
        ([0, 0, 1e-9, 1.01e-8], 1e-5, InstabilityKind.GROWING_ERROR),
        ([4, 4, 4, 3.01], 1.0, InstabilityKind.LARGE_ERROR),
        ([4, 4, 4, 2.99], 1.0, None),
    ],
)
def test_an_error_runs_away_if_it_keeps_growing_or_ends_far_beyond_the_manoeuvre(peaks, manoeuvre, kind):
    found = runaway(np.repeat(peaks, 12), manoeuvre)
    assert (found and found.kind) == kind


def test_the_error_is_consulted_only_where_the_linearisation_leaves_a_doubt():
    history = ErrorHistory(np.full(48, 5.0), manoeuvre=1.0)
    sound = phase_of([lag(-1.0)] * 6)
    limited = phase_of([lag(-1.0)] * 6, limited=True)
    assert not analyse(sound, history=history).instabilities
    assert analyse(sound, history=history, traits=FIXED._replace(own_switches=True)).instabilities
    assert analyse(limited, history=history).instabilities
    assert not analyse(limited, history=history, traits=FIXED._replace(pushed=True)).instabilities
    assert not analyse(limited, history=history._replace(manoeuvre=0.0)).instabilities


def test_a_growing_error_that_stays_in_a_dead_band_is_no_instability_unless_it_is_large():
    limited = phase_of([mass(1, 1)] * 6, limited=True)
    banded = FIXED._replace(dead_band=True)
    history = ErrorHistory(np.linspace(0, 1, 48), manoeuvre=1.0, stays_in_band=lambda: True)
    assert not analyse(limited, traits=banded, history=history).instabilities
    assert analyse(limited, traits=banded, history=history._replace(manoeuvre=0.1)).instabilities
    assert analyse(limited, traits=banded, history=history._replace(stays_in_band=lambda: False)).instabilities
