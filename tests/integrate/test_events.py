"""State events against closed forms and SciPy: their times, their gradients, and cases with no clean answer."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
GRAVITY = 9.81


class Bounce(sacjax.AbstractEvent):
    direction = "falling"
    restitution: sacjax.Numeric = sacjax.numeric()
    floor: sacjax.Numeric = sacjax.numeric(unit="m", default=0.0)

    def guard(self, t, state, signals):
        return state[0] - self.floor

    def reset(self, t, state, plant):
        return state.at[1].multiply(-self.restitution)


class EitherWay(Bounce):
    direction = "either"


def ball(events, end=3.0, height=1.0, speed=0.0, **parts):
    metrics = {
        "height": sacjax.Metric("position", "final"),
        "area": sacjax.Metric("position", "integral"),
        "fastest": sacjax.Metric("velocity"),
    }
    plant = sacjax.DoubleIntegrator(1.0, height, speed)
    return sacjax.ClosedLoop(
        plant, sacjax.OpenLoop(-GRAVITY), sacjax.Time(end), events=events, metrics=metrics, **parts
    )


def bounced(height, restitution, gravity, end=3.0):
    """The first impact's time, the last height, its integral and the top speed, arc by arc."""
    first = np.sqrt(2 * height / gravity)
    t, speed, area = first, restitution * gravity * first, 2 / 3 * height * first
    while t + 2 * speed / gravity < end:
        t, area, speed = t + 2 * speed / gravity, area + 2 / 3 * speed**3 / gravity**2, restitution * speed
    left = end - t
    area += speed * left**2 / 2 - gravity * left**3 / 6
    return np.array([first, speed * left - gravity * left**2 / 2, area, gravity * first])


def differences(fn, point, step=1e-6):
    return np.transpose([(fn(*(point + d)) - fn(*(point - d))) / (2 * step) for d in step * np.eye(len(point))])


def values_and_derivatives(loop, names, keys, point):
    def outputs(x):
        metrics = sacjax.simulate(sacjax.set_values(loop, dict(zip(keys, x, strict=True))), signals=False).metrics
        return (jnp.stack([metrics[name] for name in names]),) * 2

    derivatives, values = jax.jacrev(outputs, has_aux=True)(np.array(point))
    return values, derivatives


@pytest.mark.parametrize(
    ("event", "parts"),
    [
        (Bounce, {}),
        (EitherWay, {"solver": sacjax.Solver("nonstiff")}),
        (Bounce, {"sampling": sacjax.Sampling(0.07)}),
    ],
    ids=["stiff", "nonstiff", "sampled"],
)
def test_a_bouncing_ball_and_its_gradient_match_the_closed_form(event, parts):
    keys = ("plant.initial_position", "events.hit.restitution", "law.control")
    point = np.array([1.0, 0.8, -GRAVITY])
    names = ("hit_time", "height", "area", "fastest")
    values, derivatives = values_and_derivatives(ball({"hit": event(0.8)}, **parts), names, keys, point)

    def exact(height, restitution, force):
        return bounced(height, restitution, -force)

    np.testing.assert_allclose(values, exact(*point), rtol=1e-6)
    np.testing.assert_allclose(derivatives, differences(exact, point), rtol=1e-4, atol=1e-7)


def test_random_balls_on_raised_floors_match_or_chatter_and_never_fall_through():
    rng = np.random.default_rng(0)
    height, restitution = 10 ** rng.uniform(-2, 1, 400), rng.uniform(0, 0.99, 400)
    restitution[:20] = 0
    floor = rng.choice([0.0, 1.0, -300.0], 400)
    cases = {"plant.initial_position": floor + height, "events.hit.restitution": restitution, "events.hit.floor": floor}
    result = sacjax.simulate_cases(ball({"hit": Bounce(0.8)}), cases)
    at_rest = np.sqrt(2 * height / GRAVITY) * (1 + restitution) / (1 - restitution)
    assert result.ok[at_rest > 3.3].all() and not result.ok[at_rest < 3].any()
    assert set(result.code[~result.ok]) == {sacjax.STATUSES.index("chatter")}
    exact = [bounced(h, e, GRAVITY)[1] for h, e in zip(height[result.ok], restitution[result.ok], strict=True)]
    np.testing.assert_allclose((result.metrics["height"] - floor)[result.ok], exact, atol=1e-6)
    on_zero = ~result.ok & (floor == 0)
    np.testing.assert_allclose(result.t_final[on_zero], at_rest[on_zero], atol=2e-3)


def approach(**changes):
    """x'' + 0.6 x' + x = 1 from rest, which first reaches 1 at t = 1.97 s."""
    parts = {
        "command": sacjax.Step(1.0),
        "events": {"contact": sacjax.Event("position_1", 1.0, "rising", stop=True)},
        "metrics": {
            "speed": sacjax.Metric("velocity", "final"),
            "furthest": sacjax.Metric("position", "max"),
            "mean_speed": sacjax.Metric("velocity", "mean"),
            "later": sacjax.Metric("position", after=5.0),
        },
    }
    return sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), sacjax.PID(1.0, 0.6), sacjax.Time(60.0), **parts | changes)


def contact(damping, level):
    zeta = damping / 2
    damped = np.sqrt(1 - zeta**2)
    t = brentq(
        lambda t: 1 - np.exp(-zeta * t) * (np.cos(damped * t) + zeta / damped * np.sin(damped * t)) - level,
        0,
        np.pi / damped,
        xtol=1e-14,
    )
    return np.array([t, np.exp(-zeta * t) * np.sin(damped * t) / damped, level, level / t])


@pytest.mark.long
def test_a_stop_at_contact_and_its_gradient_match_the_closed_form():
    names, point = ("contact_time", "speed", "furthest", "mean_speed"), np.array([0.6, 1.0])
    values, derivatives = values_and_derivatives(approach(), names, ("law.kd", "events.contact.level"), point)
    np.testing.assert_allclose(values, contact(*point), rtol=1e-6)
    np.testing.assert_allclose(derivatives, differences(contact, point), rtol=1e-4, atol=1e-5)

    result = sacjax.simulate(approach())
    assert result.status == "ok" and result.t_final == result.metrics["contact_time"]
    assert (np.isnan(result.signals["position"][:, 0]) == (result.t > result.t_final)).all()
    assert np.isnan(result.metrics["later"]) and result.metrics["final_error"] < 1e-6
    never = sacjax.simulate(sacjax.set_values(approach(), {"events.contact.level": 2.0}))
    assert never.status == "ok" and never.t_final == 60 and never.metrics["contact_time"] == np.inf


@pytest.mark.long
def test_a_signal_before_the_stop_has_a_gradient():
    def position(loop, damping):
        return sacjax.simulate(sacjax.set_values(loop, {"law.kd": damping})).signals["position"][10, 0]

    free = approach(events={})
    np.testing.assert_allclose(jax.grad(position, 1)(approach(), 0.6), jax.grad(position, 1)(free, 0.6), rtol=1e-5)


def test_a_touch_is_decided_where_the_tolerance_allows_and_is_named_where_it_does_not():
    # Thrown up at 2 m/s. The solver is exact here, so its steps are far longer than the time spent above the level.
    apex, above = 2 / GRAVITY, np.array([-1e-3, -1e-5, -1e-8, 0.0, 1e-8, 1e-5, 1e-3])
    loop = ball({"top": sacjax.Event("position", 0.0, "rising", stop=True)}, end=30.0, height=0.0, speed=2.0)
    result = sacjax.simulate_cases(loop, {"events.top.level": apex - above})
    assert [sacjax.STATUSES[code] for code in result.code] == ["ok"] * 2 + ["grazing"] * 3 + ["ok"] * 2
    assert (result.metrics["top_time"][:2] == np.inf).all()
    np.testing.assert_allclose(result.metrics["top_time"][5:], apex - np.sqrt(2 * above[5:] / GRAVITY), rtol=1e-6)


def test_a_level_that_is_only_approached_is_never_reported_as_reached():
    result = sacjax.simulate_cases(approach(), {"law.kd": np.linspace(2.0, 3.0, 40)})
    assert (result.metrics["contact_time"][result.ok] == np.inf).all()
    assert set(result.code[~result.ok]) <= {sacjax.STATUSES.index("grazing")}


def test_a_mark_keeps_its_first_time_while_the_signal_rings_down_onto_it():
    result = sacjax.simulate(approach(events={"mark": sacjax.Event("position", 1.0)}))
    assert result.status == "ok" and result.metrics["mark_time"] == pytest.approx(contact(0.6, 1.0)[0], rel=1e-6)


def test_events_in_one_step_happen_in_their_order_and_simultaneous_ones_both_happen():
    events = {"hit": Bounce(0.5), "mark": sacjax.Event("position", 0.0, "falling")}
    levels = np.array([1e-2, 1e-7, 0.0, -1e-7, -1e-2])
    metrics = sacjax.simulate_cases(ball(events, end=0.8), {"events.mark.level": levels}).metrics
    np.testing.assert_allclose(metrics["mark_time"][:3], np.sqrt(2 * (1 - levels[:3]) / GRAVITY), rtol=1e-8)
    assert (metrics["mark_time"][3:] == np.inf).all()
    np.testing.assert_allclose(metrics["height"], bounced(1.0, 0.5, GRAVITY, 0.8)[1], rtol=1e-6)


def test_a_reset_that_lets_the_state_through_acts_once():
    result = sacjax.simulate(ball({"brake": Bounce(-0.01)}, end=1.0), signals=False)
    impact = np.sqrt(2 / GRAVITY)
    exact = -0.01 * GRAVITY * impact * (1 - impact) - GRAVITY * (1 - impact) ** 2 / 2
    assert result.metrics["height"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("keep", "share"), [("rate", lambda mass: 1.0), ("momentum", lambda mass: 1 / mass)])
def test_the_plant_jumps_at_an_event(keep, share):
    def exact(level, mass):
        t = np.sqrt(2 * (1 - level) / GRAVITY)
        return np.array([level - share(mass) * GRAVITY * t * (1 - t) - GRAVITY / mass * (1 - t) ** 2 / 2])

    loop = ball({"grab": sacjax.Event("position", "40 cm", plant={"mass": "3000 g"}, keep=keep)}, end=1.0)
    point = np.array([0.4, 3.0])
    values, derivatives = values_and_derivatives(
        loop, ["height"], ("events.grab.level", "events.grab.plant.mass"), point
    )
    np.testing.assert_allclose(values, exact(*point), rtol=1e-6)
    np.testing.assert_allclose(derivatives, differences(exact, point), rtol=1e-4)


@pytest.mark.long
def test_a_signal_that_jumps_across_the_level_fires_at_the_jump():
    events = {"seen": sacjax.Event("measured_output", 0.5, "rising"), "told": sacjax.Event("command", 0.5, "rising")}
    loop = approach(events=events, sampling=sacjax.Sampling(0.25), command=sacjax.Step(1.0, 0.6), metrics={})
    result = sacjax.simulate(dataclasses.replace(loop, time=sacjax.Time(5.0, 21)))
    assert result.metrics["told_time"] == 0.6
    assert result.metrics["seen_time"] == result.t[np.argmax(result.signals["position"][:, 0] > 0.5)]


def test_a_start_on_the_level_counts_for_one_direction_but_not_for_either():
    events = {direction: sacjax.Event("position", 0.0, direction) for direction in ("rising", "falling", "either")}
    metrics = sacjax.simulate(ball(events, height=0.0, speed=2.0), signals=False).metrics
    found = [metrics[f"{direction}_time"] for direction in events]
    np.testing.assert_allclose(found, [0, 4 / GRAVITY, 4 / GRAVITY], atol=1e-8)


def test_a_guard_that_moves_faster_than_the_state_is_resolved():
    loop = ball({"blink": sacjax.Event(lambda t, signals: t / 50 * jnp.sin(40 * t), 1.0, "rising")}, end=100.0)
    first = next(t for t in (np.pi / 2 + 2 * np.pi * np.arange(999)) / 40 if t > 50)
    exact = brentq(lambda t: t / 50 * np.sin(40 * t) - 1, first - 0.03, first, xtol=1e-13)
    assert sacjax.simulate(loop, signals=False).metrics["blink_time"] == pytest.approx(exact, rel=1e-8)


class Recall(sacjax.AbstractDelayLaw):
    delay: sacjax.Numeric = sacjax.numeric(domain="positive")

    def initial_state(self, measured, reference):
        return jnp.zeros(0), measured["output"]

    def __call__(self, t, state, measured, reference):
        return -state[1], (state[0], measured["output"])


class Kick(sacjax.AbstractEvent):
    direction = "falling"
    level: sacjax.Numeric = sacjax.numeric()

    def guard(self, t, state, signals):
        return state[0] - self.level

    def reset(self, t, state, plant):
        return state - 2.0


def test_a_reset_echoes_through_a_delay_line():
    def exact(level):
        """y' = -y(t - 1) from a history of 1, with a drop of 2 at t = 1 - level. This is y at t = 1.9."""
        return np.array([1 - 1.9 + 0.9**2 / 2 - 2 + 2 * (0.9 - (1 - level))])

    plant, metrics = sacjax.StateSpacePlant([[0]], [[1]], [[1]], 1), {"y": sacjax.Metric("output", "final")}
    loop = sacjax.ClosedLoop(plant, Recall(1.0), sacjax.Time(1.9), events={"kick": Kick(0.4)}, metrics=metrics)
    values, derivatives = values_and_derivatives(loop, ["y"], ["events.kick.level"], [0.4])
    np.testing.assert_allclose(values, exact(0.4), rtol=1e-6)
    np.testing.assert_allclose(derivatives, [[2.0]], rtol=1e-4)


class Pendulum(sacjax.AbstractPlant):
    """It swings against a wall of its own, so the event's time is no polynomial's root."""

    wall: sacjax.Numeric = sacjax.numeric()

    def initial_state(self):
        return jnp.array([1.5, 0.0])

    def vector_field(self, t, state, control, disturbance):
        return jnp.array([state[1], -jnp.sin(state[0])])

    def measure(self, t, state):
        return {"output": state[:1]}

    def state_events(self):
        return {"wall": Bounce(0.9, self.wall)}


def test_a_plants_own_event_matches_scipy():
    def exact(wall):
        def hits(t, y):
            return y[0] - wall

        hits.terminal, hits.direction = True, -1
        t, y = 0.0, np.array([1.5, 0.0, 0.0])
        while t < 12:
            arc = solve_ivp(
                lambda t, y: [y[1], -np.sin(y[0]), y[0] ** 2], (t, 12), y, "DOP853", events=hits, rtol=1e-12, atol=1e-14
            )
            t, y = arc.t[-1], arc.y[:, -1] * [1, -0.9, 1]
        return y[2:]

    loop = sacjax.ClosedLoop(Pendulum(-0.3), sacjax.OpenLoop(0.0), sacjax.Time(12.0))
    values, derivatives = values_and_derivatives(loop, ["ise"], ["plant.wall"], [-0.3])
    np.testing.assert_allclose(values, exact(-0.3), rtol=1e-5)
    np.testing.assert_allclose(derivatives, differences(exact, np.array([-0.3])), rtol=1e-4)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"hit": {"signal": "positon"}}, "`events.hit.signal` is 'positon'.*Did you mean `position`"),
        ({"hit": {"signal": "gain_x"}}, "`events.hit.signal` has 2 entries"),
        ({"hit": {"signal": "position", "direction": "up"}}, "`events.hit.direction` cannot be 'up'"),
        ({"hit": {"signal": "position", "level": "2 N"}}, "`events.hit.level` is in N"),
        ({"hit": {"signal": "position", "plant": {"mas": 2.0}}}, "Did you mean `mass`"),
        ({"rise": {"signal": "position"}}, "`rise_time`, whose name is taken"),
    ],
)
def test_an_event_that_makes_no_sense_is_refused(events, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.load("undock", {"events": events})


def test_a_jump_or_an_event_cannot_give_the_plant_a_value_outside_its_domain():
    loop = ball({"grab": sacjax.Event("position", plant={"mass": 2.0})}, jumps=[sacjax.Jump({"mass": 2.0}, 1.0)])
    result = sacjax.simulate_cases(loop, {"events.grab.plant.mass": [2, -4, 2], "jumps.1.plant.mass": [2, 2, -4]})
    assert [sacjax.STATUSES[code] for code in result.code] == ["ok", "bad_input", "bad_input"]
    with pytest.warns(UserWarning, match="`jumps.1` gives the plant a bad value.*`mass` must be positive"):
        sacjax.describe(sacjax.set_values(loop, {"jumps.1.plant.mass": -4.0}))


def test_a_limit_on_the_step_finds_a_guard_that_is_flat_but_for_a_moment():
    bump = sacjax.Event(lambda t, signals: jnp.exp(-(((t - 537.3) / 0.5) ** 2)), 0.5)
    result = sacjax.simulate(ball({"bump": bump}, end=1000.0, solver=sacjax.Solver(max_step="2 s")), signals=False)
    assert result.metrics["bump_time"] == pytest.approx(537.3 - 0.5 * np.sqrt(np.log(2)), rel=1e-8)
