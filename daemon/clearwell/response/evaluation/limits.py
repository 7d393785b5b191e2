"""Whether a hydraulic run keeps the town supplied, judged beside the same run with no action."""

from typing import NamedTuple

import numpy as np

from clearwell.network.hydraulics import METRES_PER_BAR, Hydraulics
from clearwell.network.model import Network
from clearwell.response import tuning
from clearwell.response.settings import Limits
from clearwell.transport.compiled import kernel

WORST, MEAN, HIGH = 0, 1, 1  # places in `Supply.excess`


class Violation(NamedTuple):
    """How far each limit is broken, relative to its size. All zero in a safe plan."""

    low_pressure: float = 0.0
    high_pressure: float = 0.0
    cut_off: float = 0.0
    unmet_demand: float = 0.0
    tank_reserve: float = 0.0
    no_solution: float = 0.0
    operations: float = 0.0
    more_mass: float = 0.0

    def names(self) -> list[str]:
        return [name.replace("_", " ") for name, size in zip(self._fields, self, strict=True) if size]


class Supply(NamedTuple):
    # (2, 3, consumers): the worst and the mean excess, of low pressure, high pressure and lacking supply
    excess: np.ndarray
    unmet_share: float
    below_reserve_m: np.ndarray


class Constraints:
    """The limits, widened at each place to what it suffers with no action."""

    def __init__(
        self, network: Network, limits: Limits, no_action: Hydraulics, nominal: "Constraints | None" = None
    ) -> None:
        """At other demands than the `nominal`, a pipe may also see any pressure that it normally does."""
        self._consumers, self._limits = network.consumers.astype(np.uint32), limits
        tanks = network.tanks
        self._tank_nodes = tanks.node
        self._range_m = np.maximum(tanks.range_m, 0.1)
        self._reserve_m = tanks.min_level_m + limits.tank_reserve_share * self._range_m
        low_m, high_m = limits.min_pressure_bar * METRES_PER_BAR, limits.max_pressure_bar * METRES_PER_BAR
        self._bounds = low_m, high_m, 1 - limits.min_supply_share
        self._sizes = np.array([max(low_m, 1.0), high_m, 1.0])

        usual = self._supply(no_action)
        by_limit = [[tuning.PRESSURE_TOLERANCE_M], [tuning.PRESSURE_TOLERANCE_M], [tuning.SUPPLY_TOLERANCE]]
        tolerance = np.tile(by_limit, (2, 1, 1))
        tolerance[MEAN, HIGH] = tuning.MEAN_HIGH_TOLERANCE * high_m
        self._allowed: np.ndarray = usual.excess + tolerance * (usual.excess > 0)
        if nominal:
            self._allowed[WORST, HIGH] = np.maximum(self._allowed[WORST, HIGH], nominal._allowed[WORST, HIGH])
        self._allowed_unmet = limits.max_unmet_share
        if usual.unmet_share > limits.max_unmet_share:
            self._allowed_unmet = usual.unmet_share + tuning.UNMET_TOLERANCE
        self._allowed_below_m = usual.below_reserve_m + tuning.LEVEL_TOLERANCE_M * (usual.below_reserve_m > 0)
        if np.any(usual.below_reserve_m > 0):  # the tolerance must not be the last of a tank's water
            floor_m = self._reserve_m - tanks.min_level_m - tuning.LEVEL_TOLERANCE_M
            self._allowed_below_m = np.minimum(self._allowed_below_m, floor_m).clip(usual.below_reserve_m)
        self._usually_converges = no_action.converged

    def allow_higher_peaks(self, by_m: float) -> None:
        self._allowed[WORST, HIGH] += by_m
        self._allowed[MEAN, HIGH] = self._allowed[MEAN, HIGH].clip(by_m)

    def violation(self, hydraulics: Hydraulics) -> Violation:
        supply = self._supply(hydraulics)
        pressure_and_supply = (supply.excess - self._allowed).max(axis=(0, 2), initial=0.0) / self._sizes
        drained = ((supply.below_reserve_m - self._allowed_below_m - 1e-6) / self._range_m).max(initial=0.0)
        low, high, cut_off = pressure_and_supply.tolist()
        return Violation(
            low_pressure=low,
            high_pressure=high,
            cut_off=cut_off,
            unmet_demand=max(supply.unmet_share - self._allowed_unmet, 0.0),
            tank_reserve=float(drained),
            no_solution=float(hydraulics.failed or (self._usually_converges and not hydraulics.converged)),
        )

    def _supply(self, run: Hydraulics) -> Supply:
        arrays = run.times_s, run.pressure_m, run.consumed_m3s, run.unmet_m3s
        excess = np.zeros((2, 3, len(self._consumers)))
        unmet_share = _add_excess(self._consumers, *arrays, *self._bounds, excess)
        if not self._limits.tank_reserve_share:
            return Supply(excess, unmet_share, np.zeros(len(self._tank_nodes)))
        lowest_m = np.minimum(run.pressure_m[:, self._tank_nodes].min(axis=0), run.end.tank_level_m)
        return Supply(excess, unmet_share, np.maximum(self._reserve_m - lowest_m, 0.0))


@kernel
def _add_excess(
    consumers: np.ndarray,
    times_s: np.ndarray,
    pressure_m: np.ndarray,
    consumed_m3s: np.ndarray,
    unmet_m3s: np.ndarray,
    low_m: float,
    high_m: float,
    lack: float,
    excess: np.ndarray,
) -> float:
    """Fill `excess`, and return the share of all demand that is unmet."""
    unmet = wanted = 0.0
    for p in range(len(pressure_m)):
        share = (times_s[p + 1] - times_s[p]) / (times_s[-1] - times_s[0])
        for i, node in enumerate(consumers):
            short = max(unmet_m3s[p, node], 0.0)
            demand = short + max(consumed_m3s[p, node], 0.0)
            unmet += short * share
            wanted += demand * share
            # Behind closed valves EPANET's pressure is arbitrary: any suction counts as none at all.
            pressure = max(float(pressure_m[p, node]), -1.0)
            lacking = short / demand - lack if demand > tuning.TRICKLE_M3S else 0.0
            for kind, over in enumerate((low_m - pressure, pressure - high_m, lacking)):
                if not over <= 0:  # NaN too
                    excess[0, kind, i] = max(excess[0, kind, i], over)
                    excess[1, kind, i] += over * share
    return unmet / wanted if wanted else 0.0
