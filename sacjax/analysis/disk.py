"""The disk margin of all channels at once (Seiler, Packard and Gahinet, "An Introduction to Disk Margins")."""

import numpy as np

from .linear_loop import LinearLoop
from .margins import contour, frequencies_for, is_unstable

# The peak is closed in on so many times, with so many frequencies each time.
ZOOMS = 2
ZOOMED = 9
BALANCING_ROUNDS = 8
# The scales are optimised at so many frequencies at most. Stopping sooner can only make the margin smaller.
MOST_OPTIMISED = 12
# No channel is scaled by more than e to this power, though one that is coupled one way only would be without end.
LARGEST_SCALE = 30.0


def _scaled(matrices: np.ndarray, logs: np.ndarray, samples: int) -> np.ndarray:
    """Return D M D^-1, where D has one scale for each channel."""
    scales = np.exp(np.tile(logs, samples))
    return matrices * scales[..., :, None] / scales[..., None, :]


def _sizes(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.svd(matrices, compute_uv=False)[..., 0]


def _balancing(matrices: np.ndarray, samples: int) -> np.ndarray:
    """Return the logarithms of scales that nearly minimise each matrix's Frobenius norm, by Osborne's method."""
    count = matrices.shape[-1] // samples
    squares = (np.abs(matrices) ** 2).reshape(-1, samples, count, samples, count).sum((1, 3))
    couplings = squares * (1 - np.eye(count))
    logs = np.zeros((len(matrices), count))
    for channel in np.tile(np.arange(count), BALANCING_ROUNDS):
        weights = np.exp(2 * logs)
        into = (couplings[:, channel] / weights).sum(1) + 1e-100
        out_of = (couplings[:, :, channel] * weights).sum(1) + 1e-100
        logs[:, channel] = np.clip(np.log(out_of / into) / 4, -LARGEST_SCALE, LARGEST_SCALE)
    return logs


def _best_scales(matrix: np.ndarray, logs: np.ndarray, samples: int) -> np.ndarray:
    """Minimise the largest singular value, which is convex in the logarithms of the scales."""
    from scipy.optimize import minimize

    def size_and_gradient(logs: np.ndarray) -> tuple[float, np.ndarray]:
        left, sizes, right = np.linalg.svd(_scaled(matrix, logs, samples))
        relative_gradient = np.abs(left[:, 0]) ** 2 - np.abs(right[0]) ** 2
        return sizes[0], sizes[0] * relative_gradient.reshape(samples, -1).sum(0)

    bounds = [(-LARGEST_SCALE, LARGEST_SCALE)] * len(logs)
    return minimize(size_and_gradient, logs, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 30}).x


def _structured_sizes(matrices: np.ndarray, samples: int) -> np.ndarray:
    """Bound each matrix's structured singular value from above. The bound is made tight for the largest."""
    if matrices.shape[-1] == samples:
        return _sizes(matrices)
    logs = _balancing(matrices, samples)
    bounds = _sizes(_scaled(matrices, logs, samples))
    done = set()
    while (top := int(np.argmax(bounds))) not in done and len(done) < MOST_OPTIMISED:
        done.add(top)
        best = _best_scales(matrices[top], logs[top], samples)
        own = _sizes(_scaled(matrices[top], best, samples))
        rivals = np.union1d(np.flatnonzero(bounds > own), top)
        bounds[rivals] = np.minimum(bounds[rivals], _sizes(_scaled(matrices[rivals], best, samples)))
    return bounds


def disk_margin(loop: LinearLoop, ignored_growth: float = 0.0) -> float:
    """Return the largest a for which the loop stays stable with any factor (2 + d) / (2 - d), |d| < a, on each channel.

    It is exact for up to three channels with one sample to a cycle, and otherwise never too large.
    """
    loop = loop.feedback_part()
    if is_unstable(loop, ignored_growth):
        return 0.0
    frequencies = frequencies_for(loop)
    peak = 0.0
    for _ in range(1 + ZOOMS):
        t_values = loop.complementary_sensitivity(contour(frequencies, ignored_growth))
        sizes = _structured_sizes(np.eye(len(loop.d)) / 2 - t_values, loop.samples)
        top = int(np.argmax(sizes))
        peak = max(peak, sizes[top])
        frequencies = np.linspace(frequencies[max(top - 1, 0)], frequencies[min(top + 1, len(sizes) - 1)], ZOOMED)
    return float(1 / peak)
