"""Analysers and level gauges: a little noisy, a little off, and now and then silent."""

from collections.abc import Sequence

import numpy as np

from clearwell.readings import Reading
from clearwell_adapters.town.settings import TownSettings

_MEAN_DROPOUT_READINGS = 3


class Instruments:
    def __init__(
        self, sensors: Sequence[str], tanks: Sequence[str], settings: TownSettings, seed: int
    ) -> None:
        self._random = np.random.default_rng([seed, 2])
        self._names = [*((name, "level") for name in tanks), *((name, "chlorine") for name in sensors)]
        gain = 1 + settings.chlorine_gain_error_share * self._random.standard_normal(len(sensors))
        self._gain = np.r_[np.ones(len(tanks)), gain]
        self._noise = np.r_[
            np.full(len(tanks), settings.level_noise_m), np.full(len(sensors), settings.chlorine_noise_mg_l)
        ]
        self._silent = np.zeros(len(self._names), dtype=bool)
        self._recover = 1 / _MEAN_DROPOUT_READINGS
        self._fail = self._recover * settings.dropout_share / (1 - settings.dropout_share)

    def read(self, time_s: int, chlorine_mg_l: np.ndarray, level_m: np.ndarray) -> list[Reading]:
        count = len(self._names)
        values = np.r_[level_m, chlorine_mg_l] * self._gain + self._noise * self._random.standard_normal(
            count
        )
        chance = self._random.random(count)
        self._silent = np.where(self._silent, chance >= self._recover, chance < self._fail)
        return [
            Reading(name, parameter, round(max(value, 0.0), 3), time_s)
            for (name, parameter), value, silent in zip(
                self._names, values.tolist(), self._silent, strict=True
            )
            if not silent
        ]
