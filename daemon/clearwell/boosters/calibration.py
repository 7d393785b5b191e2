"""Fitting the model's chlorine to the sensors: how fast it decays, and its overall level.

The last day is rerun at three decay rates. A change is believed only as far as it survives leaving out
each sensor in turn, so that one sensor, however it fails, moves nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from clearwell.network.actions import Injection
from clearwell.network.chemistry import Chemistry
from clearwell.network.model import Network
from clearwell.times import HOUR
from clearwell.transport import Operator, Water, react

DECAY_SCALES = (0.2, 8.0)
LEVELS = (0.6, 1.4)
DECAY_STEP = 0.25  # the most that its logarithm moves in an hour
LEVEL_STEP = 0.03
LEAST_SPAN_S = 2 * HOUR  # of a sensor's readings, before they count


class Observation(Protocol):
    @property
    def sensor(self) -> str: ...
    @property
    def time_s(self) -> float: ...
    @property
    def observed_mg_l(self) -> float: ...


class Fit(NamedTuple):
    decay_scale: float = 1.0  # multiplies bulk and wall decay
    level: float = 1.0  # multiplies the model's chlorine


class Trace(NamedTuple):
    node: int
    times_s: np.ndarray
    chlorine_mg_l: np.ndarray


def traces(network: Network, evidence: Iterable[Observation], after_s: float, until_s: float) -> list[Trace]:
    """Each sensor's readings in that time, if there are enough to judge by."""
    by_sensor = defaultdict(list)
    for seen in evidence:
        known = seen.sensor in network.node_index and np.isfinite(seen.observed_mg_l)
        if known and after_s < seen.time_s <= until_s:
            by_sensor[seen.sensor].append((seen.time_s, seen.observed_mg_l))
    found = [Trace(network.node(sensor), *np.array(pairs).T) for sensor, pairs in sorted(by_sensor.items())]
    return [trace for trace in found if np.ptp(trace.times_s) >= LEAST_SPAN_S]


def fit_to_sensors(
    operator: Operator,
    water: Water,
    chemistry: Chemistry,
    doses: Sequence[Injection],
    sensors: Sequence[Trace],
    last: Fit,
    elapsed_h: float,
) -> Fit:
    """The fit, moved from `last` no faster than the steps allow. `operator` has the unscaled decay."""
    if len(sensors) < 2 or elapsed_h <= 0:
        return last
    hours = min(elapsed_h, 2.0)
    nodes = np.array([trace.node for trace in sensors])
    tried = np.array([-1.0, 0.0, 1.0]) * DECAY_STEP * 2
    runs = []
    for shift in tried:
        scaled = operator.with_decay_scaled(last.decay_scale * np.exp(shift))
        runs.append(react(scaled, chemistry, [list(doses)], water=water, record=nodes).concentration[:, :, 0])
    parabolas = np.tensordot(np.linalg.inv(np.vander(tried)), np.array(runs), axes=1)

    shifts = np.linspace(-1, 1, 41) * DECAY_STEP * hours
    scales = np.clip(last.decay_scale * np.exp(shifts), *DECAY_SCALES)
    levels = np.clip(last.level + np.linspace(-1, 1, 13) * LEVEL_STEP * hours, *LEVELS)
    shifts = np.log(scales / last.decay_scale)
    misfits = []
    for column, trace in enumerate(sensors):
        steps = operator.step_of(trace.times_s)
        modelled = np.vander(shifts, 3) @ parabolas[:, steps, column]
        misfits.append(_misfit(modelled[:, None, :] * levels[:, None], trace.chlorine_mg_l))

    moved = (shifts[:, None] / 0.3) ** 2 + ((levels - last.level) / 0.03) ** 2
    total = sum(misfits) + moved / hours + (np.log(scales)[:, None] / 2) ** 2 + ((levels - 1) / 0.05) ** 2
    without_each = [np.argmin(total - misfit) for misfit in misfits]
    row, column = divmod(int(min(without_each, key=lambda best: moved.flat[best])), total.shape[1])
    return Fit(float(scales[row]), float(levels[column]))


def _misfit(modelled: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Heavy-tailed, as fronts come early or late. A sensor's errors persist, so its weight is fixed."""
    spread = 0.02 + 0.03 * np.median(np.abs(observed))
    return 12 * np.log1p(((modelled - observed) / spread) ** 2 / 3).mean(axis=-1)
