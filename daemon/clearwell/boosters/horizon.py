"""The coming hours as a dosing problem: periods, limits on each dose, and the forecast that doses produce."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clearwell.boosters.limits import Limits
from clearwell.boosters.present import without_reactions
from clearwell.boosters.programme import DoseProblem, Linear, Programme, least_chlorine
from clearwell.boosters.responses import Samples, chlorine_used_g, unit_responses
from clearwell.boosters.settings import BoosterSettings
from clearwell.network.actions import Injection
from clearwell.network.chemistry import Chemistry
from clearwell.times import DAY, HOUR, MINUTE
from clearwell.transport import Operator, Water, react

SAMPLE_S = 30 * MINUTE
MOST_NODES = 250
PRICES = (10.0, 30.0, 100.0, 300.0)  # the last bounds what a target out of reach can cost
THM_MARGIN = 0.97


class Forecast(NamedTuple):
    """Of the next 24 hours."""

    safe_share: float
    chlorine_kg_day: float
    thm_max_ug_l: float


@dataclass(frozen=True, eq=False)
class Horizon:
    operator: Operator
    chemistry: Chemistry
    settings: BoosterSettings
    water: Water  # chlorine and carbon
    applied: Water  # all the chlorine that each parcel was ever given
    level: float  # the sensors' correction to the model's chlorine

    def optimise(self, limits: Limits, guess: np.ndarray) -> np.ndarray:
        """The rates, by station and period. Carbon makes the chemistry nonlinear: it is linearised at `guess`."""
        samples = self._samples(MOST_NODES)
        if not len(samples.step):
            return limits.lowest
        units = [
            [Injection(node, start_s, end_s, 1.0, paced)]
            for node, paced in zip(limits.nodes, limits.paced, strict=True)
            for start_s, end_s in pairwise(limits.edges_s)
        ]
        residual_slope, consumed_slope = unit_responses(self.operator, units, samples)
        residual_slope *= self.level
        guess = np.clip(guess, limits.lowest, limits.highest)
        residual, consumed = self._run(limits.injections(guess), samples)
        settings, thm = self.settings, self.settings.thm
        later = np.arange(guess.size).reshape(guess.shape)[:, 1:].ravel()
        used_g = np.array([chlorine_used_g(self.operator, unit) for unit in units])
        problem = DoseProblem(
            residual=Linear(residual - residual_slope @ guess.ravel(), residual_slope),
            consumed=Linear(consumed - consumed_slope @ guess.ravel(), consumed_slope),
            share=samples.share,
            floor_mg_l=self.chemistry.minimum_mg_l + settings.margin_mg_l,
            ceiling_mg_l=settings.max_residual_mg_l - settings.margin_mg_l,
            consumed_limit_mg_l=thm.consumed_limit_mg_l * THM_MARGIN,
            # A dose costs a little even while no water passes, or it would be free to wander.
            cost=used_g / self.operator.consumed_m3.sum() + 1e-6,
            lowest=limits.lowest.ravel(),
            highest=limits.highest.ravel(),
            ramp_at=later,
            ramp_limit=limits.ramp.ravel()[later],
        )
        programme = Programme(problem, guess.ravel())
        # Water that no dose can reach any more does not use up the allowance of the water that one can.
        allowance = 1 - settings.safe_share + samples.share[~programme.reachable].sum()
        rates = least_chlorine(programme, min(allowance, 2 * (1 - settings.safe_share)), PRICES).doses
        rates = rates.reshape(guess.shape)
        return self._under_the_limits(limits, rates) if len(samples.nodes) < self._consumer_count else rates

    def forecast(self, doses: list[Injection]) -> Forecast | None:
        samples = self._samples(within_s=DAY)
        if not len(samples.step):
            return None
        residual, consumed = self._run(doses, samples)
        safe = (residual >= self.chemistry.minimum_mg_l) & (residual <= self.settings.max_residual_mg_l)
        start_s = min(dose.start_s for dose in doses)
        end_s = min(start_s + DAY, int(self.operator.times_s[-1]))
        used_g = chlorine_used_g(
            self.operator, [dose._replace(end_s=min(dose.end_s, end_s)) for dose in doses]
        )
        kg_day = used_g / 1000 * DAY / (end_s - start_s)
        return Forecast(
            float(samples.share[safe].sum()), kg_day, float(self.settings.thm.formed_ug_l(consumed.max()))
        )

    def _under_the_limits(self, limits: Limits, rates: np.ndarray) -> np.ndarray:
        """Draw the doses back towards the lowest until the consumers left out of the sample are within limits too."""
        samples = self._samples()
        least, planned = (np.array(self._run(limits.injections(r), samples)) for r in (limits.lowest, rates))
        most = np.array([[self.settings.max_residual_mg_l], [self.settings.thm.consumed_limit_mg_l]])
        over = (planned > most) & (least < most * THM_MARGIN)
        fraction = ((most - least)[over] / (planned - least)[over]).min(initial=1.0)
        return limits.lowest + fraction * (rates - limits.lowest)

    @property
    def _consumer_count(self) -> int:
        return int(self.operator.consumed_m3.any(axis=0).sum())

    def _samples(self, most_nodes: int | None = None, within_s: int = 168 * HOUR) -> Samples:
        elapsed_s = self.operator.times_s - self.operator.times_s[0]
        steps = np.flatnonzero((elapsed_s % SAMPLE_S == 0) & (elapsed_s < within_s))
        return Samples.of(self.operator, steps, most_nodes)

    def _run(self, doses: list[Injection], samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and the chlorine consumed."""
        chlorine = react(self.operator, self.chemistry, [doses], water=self.water, record=samples.nodes)
        applied = without_reactions(self.operator, self.chemistry, doses, self.applied, samples.nodes)
        residual = samples.pick(chlorine.concentration)[:, 0]
        return self.level * residual, np.maximum(samples.pick(applied.concentration)[:, 0] - residual, 0)
