"""A part of each role as a user would write it. The tests load these from Python and from scenario files."""

import jax.numpy as jnp
import numpy as np

import sacjax

AXES = np.array([[1, -1, -1, 1], [1, 1, -1, -1], [2**0.5] * 4]) / 2


class Pyramid(sacjax.AbstractActuator):
    units = {"speeds": "N m s"}
    initial: sacjax.Numeric = sacjax.numeric("momentum of each wheel", "N m s", shape=(4,))

    def demand_size(self, inputs):
        return 4

    def initial_state(self, size):
        return jnp.asarray(self.initial)

    def __call__(self, t, momentum, demand, body):
        return sacjax.Wrench(torque_B=AXES @ demand), -demand

    def stored_momentum(self, momentum):
        return AXES @ momentum

    def measure(self, momentum):
        return {"speeds": momentum}

    def signals(self, momentum):
        return {"speeds": momentum}


class Jets(sacjax.AbstractActuator):
    def __call__(self, t, state, demand, body):
        return sacjax.Wrench(torque_B=demand), state


class MinimumNorm(sacjax.AbstractAllocator):
    def __call__(self, t, control, measured):
        return np.linalg.pinv(AXES) @ control


class Dumping(sacjax.AbstractAllocator):
    """The wheels give the control, and the jets take the wheels' momentum out of them."""

    rate: sacjax.Numeric = sacjax.numeric("of dumping", "1/s")

    def __call__(self, t, control, measured):
        dump = self.rate * measured["speeds"]
        return {"wheels": np.linalg.pinv(AXES) @ control + dump, "jets": -AXES @ dump}


class Spring(sacjax.AbstractLoad):
    stiffness: sacjax.Numeric = sacjax.numeric("of the tether", "N/m")
    cut: sacjax.Numeric = sacjax.numeric("when it is cut", "s", default=1e9)

    def breakpoints(self):
        return self.cut

    def __call__(self, t, body):
        return sacjax.Wrench(force_B=jnp.where(t > self.cut, 0.0, -self.stiffness * body.position_N))


class Drifting(sacjax.AbstractSensor):
    unit = "m"
    period = 0.2
    walk: sacjax.Numeric = sacjax.numeric("of the bias in 1 s", "m")
    noise: sacjax.Numeric = sacjax.numeric("of a reading", "m")

    def initial_state(self, body):
        return jnp.zeros(1)

    def __call__(self, t, period, bias, body, noise):
        reading = body.position_N[:1] + bias + self.noise * noise.normal(1)
        return reading, bias + self.walk * jnp.sqrt(period) * noise.normal(1)


class Differencer(sacjax.AbstractEstimator):
    gain: sacjax.Numeric = sacjax.numeric("on the rate", default=1.0)

    def initial_state(self, readings):
        return {"output": readings["range"], "rate": jnp.zeros(1)}

    def update(self, t, state, readings, fresh, control):
        return {"output": readings["range"], "rate": self.gain * (readings["range"] - state["output"]) / 0.2}

    def __call__(self, t, state):
        return state


class Creep(sacjax.AbstractGuidance):
    """Moves from the first output towards the command with a time constant."""

    lag: sacjax.Numeric = sacjax.numeric("time constant", "s")

    def initial_state(self, command, measured):
        return measured["output"]

    def __call__(self, t, state, command, measured):
        rate = (command - state) / self.lag
        return sacjax.Target(state, rate, -rate / self.lag), rate


class Follower(sacjax.AbstractLaw):
    """Feeds the reference's acceleration forward. It copies its measurements first, as a user's law may."""

    mass: sacjax.Numeric = sacjax.numeric("assumed", "kg")

    def __call__(self, t, state, measured, reference):
        seen = dict(measured) | {"spare": 0.0}
        return self.mass * reference.acceleration + reference.error(seen) + 2 * reference.error_rate(seen), state


class Wall(sacjax.AbstractEvent):
    direction = "rising"
    stop = True
    place: sacjax.Numeric = sacjax.numeric("of the wall", "m")

    def guard(self, t, state, signals):
        return state[0] - self.place
