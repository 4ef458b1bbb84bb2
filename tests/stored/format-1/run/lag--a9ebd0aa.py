import jax.numpy as jnp

import sacjax


class Lag(sacjax.AbstractPlant):
    output_name = "position"
    rate: sacjax.Numeric = sacjax.numeric()

    def initial_state(self):
        return jnp.ones(1)

    def vector_field(self, t, x, control, disturbance):
        return control + disturbance - self.rate * x

    def measure(self, t, x):
        return {"output": x}
