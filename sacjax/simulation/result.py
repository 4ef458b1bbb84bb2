"""What a simulation returns."""

import equinox as eqx

from ..values import Numeric

__all__ = ["STATUSES", "Result"]

STATUSES = (
    "ok",
    "diverged",
    "not_finite",
    "step_too_small",
    "max_steps",
    "delay_step_too_large",
    "bad_input",
    "grazing",
    "chatter",
)


class Result(eqx.Module):
    """One run, or a batch of them along the first axis. It holds NumPy arrays, or JAX's under a transformation.

    - `code`: an index into `STATUSES`; 0 is success.
    - `metrics`: by name. NaN for a failed run, with zero gradient. A time never reached is infinite.
    - `t_final` [s]: where the run stopped. `steps`: accepted solver steps.
    - `t`, `signals`: the saved samples, of shape (samples,) and (samples, entries); NaN after the run
      has failed, or an event has stopped it. Empty unless signals were asked for.
    """

    code: Numeric
    metrics: dict[str, Numeric]
    t_final: Numeric
    steps: Numeric
    t: Numeric
    signals: dict[str, Numeric]

    @property
    def ok(self) -> Numeric:
        return self.code == 0

    @property
    def status(self) -> str:
        """The name of a single run's `code`."""
        return STATUSES[int(self.code)]
