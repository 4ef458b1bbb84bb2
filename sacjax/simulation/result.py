"""What a simulation returns."""

import equinox as eqx
from jax import Array

__all__ = ["STATUSES", "Result"]

STATUSES = (
    "ok",
    "diverged",
    "not_finite",
    "step_too_small",
    "max_steps",
    "delay_step_too_large",
    "bad_input",
)


class Result(eqx.Module):
    """One run, or a batch of them along the first axis.

    - `code`: an index into `STATUSES`; 0 is success.
    - `metrics`: by name. NaN for a failed run, with zero gradient. A time never reached is infinite.
    - `t_final` [s]: where the run stopped. `steps`: accepted solver steps.
    - `t`, `signals`: the saved samples, of shape (samples,) and (samples, entries); NaN after a failure.
      Empty unless signals were asked for.
    """

    code: Array
    metrics: dict[str, Array]
    t_final: Array
    steps: Array
    t: Array
    signals: dict[str, Array]

    @property
    def ok(self) -> Array:
        return self.code == 0

    @property
    def status(self) -> str:
        """The name of a single run's `code`."""
        return STATUSES[int(self.code)]
