"""Code from a notebook or a prompt, with the values that it used when sacjax stored it."""

import sacjax
import jax.numpy as jnp


DRAG = 0.5


class Cart(sacjax.AbstractPlant):
    output_name, control_name = "position", "force"
    units = {"position": "m", "force": "N"}
    mass: sacjax.Numeric = sacjax.numeric("mass", "kg")

    def initial_state(self):
        return jnp.zeros(2)

    def vector_field(self, t, state, control, disturbance):
        return jnp.stack([state[1], (control[0] - DRAG * state[1]) / self.mass])

    def measure(self, t, state):
        return {"output": state[:1], "rate": state[1:]}
