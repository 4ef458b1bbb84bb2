"""A closed loop, linearised about one instant, with a small signal added to the law's control."""

import dataclasses
import functools
from typing import Self

import numpy as np

from .between_samples import BetweenSamples
from .response import FrequencyResponse
from .sparsity import sparsity_of

# An eigenvalue of a sampled loop that is smaller than this is a pure delay, whose logarithm would be infinite.
DEAD = 1e-9
# Rounding moves a well-conditioned pole by less than this share of the fastest: some thousand times the precision.
POLE_ROUNDING = 1e-12
# To see how far rounding moves an ill-conditioned pole, each entry is moved by this share. Growth counts if it is
# so many times larger than the change.
ENTRY_ROUNDING = 1e-14
CLEAR_OF_ROUNDING = 10


def sketch_frequencies(lowest: float, highest: float) -> np.ndarray:
    return lowest * (highest / lowest) ** (np.arange(16) / 15)


def _eigenvalues(a: np.ndarray) -> np.ndarray:
    """Each group of states that feed one another is taken alone, so that a chain of integrators gives exact zeros."""
    alone, groups = sparsity_of(a).groups
    blocks = (a if len(group) == len(a) else a[group[:, None], group] for group in groups)
    return np.concatenate([a[alone, alone], *map(np.linalg.eigvals, blocks)], dtype=complex)


@dataclasses.dataclass(frozen=True)
class LinearLoop:
    """x' = a x + b w and u = c x + d w, where u is the law's control and the allocator gets u + w.

    Under sampling x' is the state one `cycle` [s] later, after which all sensors and the controller are in step
    again. Then u and w hold that cycle's `samples` controls, one after another. If it is known what the loop does
    `between_samples`, then `state_numbers` says which of the states there are these.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    cycle: float | None = None
    samples: int = 1
    between_samples: BetweenSamples | None = None
    state_numbers: np.ndarray | None = None

    def restricted_to(self, states: np.ndarray) -> Self:
        numbers = None if self.state_numbers is None else self.state_numbers[states]
        a = self.a[states][:, states]
        b = self.b[states]
        c = self.c[:, states]
        return type(self)(a, b, c, self.d, self.cycle, self.samples, self.between_samples, numbers)

    @functools.cached_property
    def _smaller(self) -> Self | None:
        sparsity = sparsity_of(self.a)
        kept = sparsity.moved_by(np.any(self.b, axis=1)) & sparsity.moving(np.any(self.c, axis=0))
        return None if kept.all() else self.restricted_to(kept)

    def feedback_part(self) -> Self:
        """Keep the states that the added signal reaches, and that reach the control."""
        return self._smaller or self

    def channels(self) -> np.ndarray:
        """Return a row for each channel of the control, which lists its entries in u and w."""
        return np.arange(len(self.d)).reshape(self.samples, -1).T

    def feeds_back(self, entries: np.ndarray) -> bool:
        """Tell whether a signal that is added to these entries comes back to them."""
        reached = sparsity_of(self.a).moved_by(np.any(self.b[:, entries], axis=1))
        return bool(self.c[entries][:, reached].any() or self.d[entries][:, entries].any())

    @functools.cached_property
    def poles(self) -> np.ndarray:
        """The poles as rates [1/s], for a sampled loop too."""
        values = _eigenvalues(self.a)
        if self.cycle is None:
            return values
        return np.log(np.where(np.abs(values) < DEAD, DEAD, values)) / self.cycle

    @property
    def _rounding(self) -> float:
        """The least growth rate [1/s] that is not just rounding, for a well-conditioned pole."""
        fastest = np.abs(self.poles).max(initial=0.0) if self.cycle is None else 1 / self.cycle
        return POLE_ROUNDING * fastest

    @functools.cached_property
    def apparent_growth(self) -> float:
        """The `growth_rate` [1/s], before the costly test of whether ill-conditioning alone has caused it."""
        rate = float(np.real(self.poles).max(initial=0.0))
        return rate if rate > self._rounding else 0.0

    def grows_faster_than(self, rate: float) -> bool:
        return self.apparent_growth > rate and self.growth_rate > rate

    @functools.cached_property
    def growth_rate(self) -> float:
        """The largest growth rate [1/s], or 0 if no pole is to the right by more than rounding moves it."""
        rate = self.apparent_growth
        if not rate:
            return 0.0
        nudges = 1 + ENTRY_ROUNDING * np.random.default_rng(0).standard_normal((2, *self.a.shape))
        nudged = [dataclasses.replace(self, a=self.a * nudge) for nudge in nudges]
        moved = max(abs(np.real(loop.poles).max() - rate) for loop in nudged)
        return rate if rate > CLEAR_OF_ROUNDING * moved else 0.0

    @functools.cached_property
    def _response(self) -> FrequencyResponse:
        return FrequencyResponse(self.a, self.b, self.c, self.d)

    def complementary_sensitivity(self, rates: np.ndarray) -> np.ndarray:
        """Return T = -u / w at each complex rate, along the first axis."""
        return -self._response(rates if self.cycle is None else np.exp(rates * self.cycle))

    def channel_responses(self, lowest: float, highest: float) -> np.ndarray:
        """Return each channel's own T at a few `sketch_frequencies`, by frequency, channel and two samples.

        That is a little right of the imaginary axis, where T is finite even if the loop is undamped.
        """
        if (lowest, highest) not in self._sketches:
            entries = self.channels()
            responses = self.complementary_sensitivity((0.1 + 1j) * sketch_frequencies(lowest, highest))
            self._sketches[lowest, highest] = responses[:, entries[:, :, None], entries[:, None, :]]
        return self._sketches[lowest, highest]

    @functools.cached_property
    def _sketches(self) -> dict[tuple[float, float], np.ndarray]:
        return {}

    def is_undamped(self) -> bool:
        """Tell whether a pole on the imaginary axis shows in the response. A conserved quantity's does not.

        A millionth of the fastest pole away from it, such a pole makes T huge, while one that a zero cancels
        leaves T near 1.
        """
        near = 1e3 * self._rounding
        marginal = self.poles[np.abs(np.real(self.poles)) <= near]
        if not near or not len(marginal):
            return False
        beside = 1j * np.imag(marginal) + 1e3 * near
        return bool(np.abs(self.complementary_sensitivity(beside)).max() > 100)

    def integrates_twice(self, horizon: float) -> bool:
        """Tell whether the response has a double pole at zero, so that an impulse makes it grow without end.

        Far below every other pole, halving the rate multiplies such a response by 4, and a single pole's by 2.
        """
        sizes = np.abs(self.poles)
        slowest = sizes[sizes > 1e-7 * sizes.max(initial=0.0)].min(initial=np.inf)
        rate = min(1e-3 / horizon, 1e-2 * slowest)
        responses = self.complementary_sensitivity(np.array([rate, 2 * rate], complex))
        nearer, further = np.linalg.norm(responses, axis=(1, 2))
        return bool(nearer > 3 * further)
