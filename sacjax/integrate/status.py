"""The ways in which a run can end."""

__all__ = ["STATUSES"]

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
