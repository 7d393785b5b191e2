"""How well every injection at one node fits one sensor, in compiled loops."""

import numpy as np
from numba import njit

STRENGTHS = 16
GAIN_ERROR = 0.3  # of a predicted or observed deficit: dilution is known no better
TAIL_SCALE = 14.0  # the likelihood is (1 + misfit / TAIL_SCALE) ** -4
SEEN_SHARE = 0.25  # of the deepest drop: an injection that does less has not caused it

_f = np.float32


@njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
def fit_sensor(
    cumulative: np.ndarray,
    row: np.ndarray,
    facts: np.ndarray,
    missed: float,
    edges: np.ndarray,
    durations: np.ndarray,
    strengths: np.ndarray,
) -> np.ndarray:
    """The likelihood by (start cell, duration, strength), averaged over the guesses and each cell's steps.

    `row` is (guesses, windows). `facts` is (5, windows): the deficit, the most that can be missing, the
    variance, a gain on the prediction, and the predicted deficit from which a drop counts as caused.
    `missed` multiplies the likelihood of an injection that causes none of the drop.
    """
    guesses, windows = row.shape
    step_count = cumulative.shape[1] - 1
    table = np.zeros((len(edges) - 1, len(durations), STRENGTHS), _f)
    untouched = np.empty(windows, _f)
    for w in range(windows):
        untouched[w] = _misfit(_f(0), facts[0, w], facts[2, w])
    all_untouched = untouched.sum()
    response, fit = np.empty(windows, _f), np.empty(STRENGTHS, _f)
    for guess in range(guesses):
        reached = np.flatnonzero(row[guess] >= 0)
        for cell in range(len(edges) - 1):
            weight = _f(1 / (guesses * (edges[cell + 1] - edges[cell])))
            for start in range(edges[cell], edges[cell + 1]):
                response[:] = -1
                for d in range(len(durations)):
                    end = min(start + durations[d], step_count)
                    changed = d == 0
                    for w in reached:
                        value = cumulative[row[guess, w], end] - cumulative[row[guess, w], start]
                        changed |= value != response[w]
                        response[w] = value
                    if changed:  # injecting for longer often adds nothing that the sensor has seen
                        _fit(response, reached, facts, untouched, all_untouched, _f(missed), strengths, fit)
                    for q in range(STRENGTHS):
                        table[cell, d, q] += weight * fit[q]
    return table


@njit(inline="always", fastmath=True, error_model="numpy")
def _fit(
    response: np.ndarray,
    reached: np.ndarray,
    facts: np.ndarray,
    untouched: np.ndarray,
    all_untouched: np.float32,
    missed: np.float32,
    strengths: np.ndarray,
    fit: np.ndarray,
) -> None:
    for q in range(STRENGTHS):
        fit[q] = all_untouched
    caused = _f(0)
    for w in reached:
        if response[w] > 0:
            deficit, most, variance, unit = facts[0, w], facts[1, w], facts[2, w], response[w] * facts[3, w]
            caused = max(caused, unit / facts[4, w])
            before = untouched[w]
            for q in range(STRENGTHS):
                fit[q] += _misfit(min(unit * strengths[q], most), deficit, variance) - before
    for q in range(STRENGTHS):
        tail = _f(TAIL_SCALE) / (_f(TAIL_SCALE) + fit[q])
        fit[q] = tail * tail * tail * tail * (_f(1) if caused * strengths[q] >= 1 else missed)


@njit(inline="always", fastmath=True, error_model="numpy")
def _misfit(predicted: np.float32, observed: np.float32, variance: np.float32) -> np.float32:
    """A squared error that levels off, so that no one window can rule an injection out."""
    error = predicted - observed
    return error * error / (variance + _f(GAIN_ERROR**2) * (predicted * predicted + observed * observed))
