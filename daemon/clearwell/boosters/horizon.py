"""The coming hours as a dosing problem, and the forecast that doses produce."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clearwell.boosters.limits import HOURLY_PERIODS, Limits
from clearwell.boosters.present import without_reactions
from clearwell.boosters.programme import DoseProblem, Linear, Programme, least_chlorine
from clearwell.boosters.responses import Samples, chlorine_used_g, unit_responses
from clearwell.boosters.settings import BoosterSettings
from clearwell.network.actions import Injection
from clearwell.network.chemistry import Chemistry
from clearwell.times import DAY, HOUR
from clearwell.transport import Operator, Water, react

MOST_NODES = 150
PRICES = (20.0, 80.0, 300.0)  # the last bounds what a target out of reach can cost
THM_MARGIN = 0.95
NO_WORSE_MG_L = 0.02  # by how much water that is over a limit whatever is dosed may rise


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
        """Rates by station and period. Carbon makes the chemistry nonlinear: it is linearised at `guess`."""
        stride, steps = HOUR // self.operator.step_s, np.arange(self.operator.step_count)
        sampled = steps % np.where(steps < HOURLY_PERIODS * stride, stride // 2, stride) == 0
        samples = Samples.of(self.operator, steps[sampled], MOST_NODES)
        if not len(samples.step):
            return limits.lowest
        guess = np.clip(guess, limits.lowest, limits.highest)
        programme = Programme(self._problem(limits, guess, samples, stride), guess.ravel())
        rates = least_chlorine(programme, 1 - self.settings.safe_share, PRICES).doses
        return self._under_the_limits(limits, rates.reshape(guess.shape))

    def forecast(self, doses: list[Injection]) -> Forecast | None:
        start_s = int(self.operator.edges_s[0])
        end_s = min(start_s + DAY, int(self.operator.edges_s[-1]))
        samples = Samples.of(self.operator, np.flatnonzero(self.operator.times_s <= end_s))
        if not len(samples.step):
            return None
        residual, consumed = map(samples.pick, self._run(doses, samples.nodes))
        safe = (residual >= self.chemistry.minimum_mg_l) & (residual <= self.settings.max_residual_mg_l)
        used_g = chlorine_used_g(self.operator, [d._replace(end_s=min(d.end_s, end_s)) for d in doses])
        return Forecast(
            safe_share=min(float(samples.share[safe].sum()), 1.0),
            chlorine_kg_day=used_g / 1000 * DAY / (end_s - start_s),
            thm_max_ug_l=float(self.settings.thm.formed_ug_l(consumed.max())),
        )

    def _problem(self, limits: Limits, guess: np.ndarray, samples: Samples, stride: int) -> DoseProblem:
        units = [
            [Injection(node, start_s, end_s, 1.0, paced)]
            for node, paced in zip(limits.nodes, limits.paced, strict=True)
            for start_s, end_s in pairwise(limits.edges_s)
        ]
        # THM peaks are brief, as old water passes a station: take the worst step up to the next sample.
        _, at_most = self._run(limits.injections(limits.highest), samples.nodes)
        nearby = np.minimum(samples.step + np.arange(stride)[:, None], self.operator.step_count - 1)
        peaks = replace(samples, step=samples.step + at_most[nearby, samples.column].argmax(axis=0))
        residual_slope, consumed_slope = unit_responses(self.operator, units, samples, peaks)
        residual, consumed = self._run(limits.injections(guess), samples.nodes)
        later = np.arange(guess.size).reshape(guess.shape)[:, 1:].ravel()
        used_g = np.array([chlorine_used_g(self.operator, unit) for unit in units])
        settings = self.settings
        return DoseProblem(
            residual=Linear.through(guess.ravel(), samples.pick(residual), residual_slope * self.level),
            consumed=Linear.through(guess.ravel(), peaks.pick(consumed), consumed_slope),
            share=samples.share,
            floor_mg_l=self.chemistry.minimum_mg_l + settings.margin_mg_l,
            ceiling_mg_l=settings.max_residual_mg_l * 0.99,
            consumed_limit_mg_l=settings.thm.consumed_limit_mg_l * THM_MARGIN,
            # A dose costs a little even while no water passes, or it would be free to wander.
            cost=used_g / self.operator.consumed_m3.sum() + 1e-6,
            lowest=limits.lowest.ravel(),
            highest=limits.highest.ravel(),
            ramp_at=later,
            ramp_limit=limits.ramp.ravel()[later],
        )

    def _under_the_limits(self, limits: Limits, rates: np.ndarray) -> np.ndarray:
        """Draw the doses towards the lowest until every consumer is within the upper limits at every step."""
        samples = Samples.of(self.operator, np.arange(self.operator.step_count))

        def sampled(rates: np.ndarray) -> np.ndarray:
            return np.array(
                [samples.pick(each) for each in self._run(limits.injections(rates), samples.nodes)]
            )

        planned = sampled(rates)
        most = np.array([[self.settings.max_residual_mg_l], [self.settings.thm.consumed_limit_mg_l * 0.99]])
        if (planned <= most).all():
            return rates
        least = sampled(limits.lowest)
        room, rise = np.maximum(most - least, NO_WORSE_MG_L), planned - least
        fraction = (room[rise > room] / rise[rise > room]).min(initial=1.0)
        return limits.lowest + fraction * (rates - limits.lowest)

    def _run(self, doses: list[Injection], nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and the chlorine consumed, each (steps, nodes)."""
        residual = react(self.operator, self.chemistry, [doses], self.water, nodes).concentration[:, :, 0]
        applied = without_reactions(self.operator, self.chemistry, doses, self.applied, nodes)
        return self.level * residual, np.maximum(applied.concentration[:, :, 0] - residual, 0)
