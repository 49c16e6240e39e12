"""Fit a sum of Gaussians to an evenly sampled profile, merging and dropping peaks on the way.

Peaks are rows of amplitude, centre and width. Background peaks come first.
"""

import numpy as np

from .._blocks.kernels import kernel

_FIRST_RATE, _TOLERANCE, _MOST_STEPS = 0.1, 1e-6, 20_000
_LEAST_AMPLITUDE, _LEAST_DISTANCE_UM, _MOST_OVERLAP = 0.3, 1.0, 0.5


@kernel(inline="always")
def _bell(peak: np.ndarray, step: float, nodes: int, room: np.ndarray) -> tuple[int, int]:
    """Put a peak's Gaussian at the start of ``room``. Gives its first node, and their number.

    On an even grid each value follows from an earlier one by two products. Four such chains run
    side by side, so that none waits for its last product.
    """
    centre, width = peak[1], peak[2]
    first = max(int(np.ceil((centre - 4 * width) / step)), 0)
    count = min(int((centre + 4 * width) / step) + 1, nodes) - first
    t, dt = (first * step - centre) / width, step / width
    a, ratio, decay = np.exp(-t * t / 2), np.exp(-t * dt - dt * dt / 2), np.exp(-dt * dt)
    b, c, d = a * ratio, a * ratio**2 * decay, a * (ratio * decay) ** 3
    to_a, lag, fall = ratio**4 * decay**6, decay**4, decay**16
    to_b, to_c, to_d = to_a * lag, to_a * lag**2, to_a * lag**3
    fours = room.reshape(-1, 4)
    for i in range((count + 3) // 4):
        fours[i, 0], fours[i, 1], fours[i, 2], fours[i, 3] = a, b, c, d
        a, b, c, d = a * to_a, b * to_b, c * to_c, d * to_d
        to_a, to_b, to_c, to_d = to_a * fall, to_b * fall, to_c * fall, to_d * fall
    return first, count


@kernel(inline="always")
def _error(
    peaks: np.ndarray,
    step: float,
    profile: np.ndarray,
    residual: np.ndarray,
    bells: np.ndarray,
    spans: np.ndarray,
) -> float:
    """Also fills the last three, which the gradient needs."""
    for i in range(len(profile)):
        residual[i] = -profile[i]
    for j in range(len(peaks)):
        bell, amplitude = bells[j], peaks[j, 0]
        first, count = spans[j, 0], spans[j, 1] = _bell(peaks[j], step, len(profile), bell)
        part = residual[first : first + count]
        for i in range(count):
            part[i] += amplitude * bell[i]
    total = 0.0
    for i in range(len(profile)):
        total += residual[i] * residual[i]
    return total


@kernel(inline="always")
def _slopes(
    peaks: np.ndarray,
    step: float,
    residual: np.ndarray,
    bells: np.ndarray,
    spans: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Half the gradient of the error that was found last."""
    for j in range(len(peaks)):
        amplitude, centre, width = peaks[j, 0], peaks[j, 1], peaks[j, 2]
        part, bell = residual[spans[j, 0] : spans[j, 0] + spans[j, 1]], bells[j]
        start, dt = (spans[j, 0] * step - centre) / width, step / width
        plain = once = twice = 0.0
        for i in range(len(part)):
            term, t = part[i] * bell[i], start + dt * np.int32(i)
            plain, once, twice = plain + term, once + term * t, twice + term * t * t
        slopes[j, 0], slopes[j, 1] = plain, amplitude * once / width
        slopes[j, 2] = amplitude * twice / width


@kernel()
def _overlap(left: np.ndarray, right: np.ndarray) -> float:
    """The height at which two peaks cross, over the lower one's; infinite if they never do."""
    if right[0] <= 0:
        return np.inf
    gap, p, q = right[1] - left[1], 0.5 / left[2] ** 2, 0.5 / right[2] ** 2
    a, b, c = q - p, -2 * q * gap, q * gap**2 + np.log(left[0] / right[0])
    discriminant = b * b - 4 * a * c
    if discriminant < 0 or gap <= 0:
        return np.inf
    crossing = 2 * c / (np.sqrt(discriminant) - b)
    if not 0 <= crossing <= gap:
        return 0.0
    return left[0] * np.exp(-p * crossing**2) / min(left[0], right[0])


@kernel()
def _simplify(peaks: np.ndarray, first: int, n: int, turn: int) -> bool:
    """Merge two neighbours or drop a peak, as the ``turn`` of the schedule says."""
    for j in range(first + 1, n):
        while j > first and peaks[j, 1] < peaks[j - 1, 1]:
            for i in range(3):
                peaks[j, i], peaks[j - 1, i] = peaks[j - 1, i], peaks[j, i]
            j -= 1
    chosen, best = -1, 0.0
    for j in range(first, n if turn == 10 else n - 1):
        urgency = 0.0
        if turn == 10:
            urgency = _LEAST_AMPLITUDE - peaks[j, 0]
        elif turn == 0 and peaks[j, 0] > 0 and peaks[j + 1, 0] > 0:
            urgency = _LEAST_DISTANCE_UM - (peaks[j + 1, 1] - peaks[j, 1])
        elif turn == 5 and peaks[j, 0] > 0:
            urgency = _overlap(peaks[j], peaks[j + 1]) - _MOST_OVERLAP
            if urgency == np.inf:  # These go first, the closest pair before the others.
                urgency = 1e6 - (peaks[j + 1, 1] - peaks[j, 1])
        if urgency > best:
            chosen, best = j, urgency
    if chosen < 0:
        return False
    if turn != 10:
        kept, gone = peaks[chosen], peaks[chosen + 1]
        for i in (1, 2):
            kept[i] = (kept[0] * kept[i] + gone[0] * gone[i]) / (kept[0] + gone[0])
        kept[0] += gone[0]
        chosen += 1
    for j in range(chosen, n - 1):
        for i in range(3):
            peaks[j, i] = peaks[j + 1, i]
    return True


# Its sums are inlined. Apart, they would round in one way when just compiled and in another when
# loaded from disk, and the descent makes a tenth of a percent of that.
@kernel(fastmath={"reassoc", "contract", "arcp", "nsz"})
def descend(
    profile: np.ndarray,
    step: float,
    peaks: np.ndarray,
    backgrounds: int,
    bounds: np.ndarray,
    drops_all_small: bool,
) -> int:
    """Fit ``peaks`` in place, and return how many are left.

    ``bounds`` is indexed by background or foreground, low or high, and parameter.
    """
    n, rate, count = len(peaks), _FIRST_RATE, 1
    trial, slopes = np.empty((n, 3)), np.empty((n, 3))
    residual = np.empty(len(profile))
    bells, spans = np.empty((n, (len(profile) + 3) // 4 * 4)), np.empty((n, 2), np.int64)
    error, has_moved = _error(peaks, step, profile, residual, bells, spans), True
    while True:
        if has_moved:
            _slopes(peaks[:n], step, residual, bells, spans, slopes)
        for j in range(n):
            limits = bounds[0 if j < backgrounds else 1]
            for i in range(3):
                moved = peaks[j, i] - rate * slopes[j, i]
                trial[j, i] = min(max(moved, limits[0, i]), limits[1, i])
        tried = _error(trial[:n], step, profile, residual, bells, spans)
        is_settled = abs(tried - error) <= _TOLERANCE * error
        has_moved, count = tried < error, count + 1
        if has_moved:
            for j in range(n):
                for i in range(3):
                    peaks[j, i] = trial[j, i]
            error, rate = tried, _FIRST_RATE if count % 100 == 0 else rate
        else:
            rate /= 1.2
        if count > 100 and count % 5 == 0:
            n -= _simplify(peaks, backgrounds, n, count % 15)
            error, has_moved = _error(peaks[:n], step, profile, residual, bells, spans), True
        has_small = False
        for j in range(backgrounds, n):
            has_small |= drops_all_small and peaks[j, 0] < _LEAST_AMPLITUDE
        if not has_small and (is_settled or count > _MOST_STEPS):
            return n
