"""How well the readings bound the source's strength. A sensor that has lost all its chlorine cannot."""

from collections.abc import Sequence

import numpy as np

from clearwell.network.actions import Injection
from clearwell.service import tuning
from clearwell.service.api.messages import Source


def strength_range(sources: Sequence[Source]) -> tuple[float, float] | None:
    """The credible interval as factors on the median strengths that plans use; None if it is narrow."""
    rows = [
        (
            each.probability,
            each.strength_low_g_s / each.strength_g_s,
            each.strength_high_g_s / each.strength_g_s,
        )
        for each in sources
        if each.probability and each.strength_low_g_s and each.strength_high_g_s
    ]
    if not rows:
        return None
    table = np.array(rows)
    low, high = np.exp(np.average(np.log(table[:, 1:]), axis=0, weights=table[:, 0])).tolist()
    return (float(f"{low:.2g}"), float(f"{high:.2g}")) if high > tuning.VAGUE_STRENGTH * low else None


def of_equal_mass(draws: Sequence[tuple[Injection, float]], end_s: int) -> list[tuple[Injection, float]]:
    """Each scaled to the median mass that is injected by `end_s`, so that a plan spares the greatest share.

    The readings leave the mass wide open, and in its mean a few huge draws would decide the plan.
    """
    if not draws:
        return []
    seconds = np.array([min(source.end_s, end_s) - source.start_s for source, _ in draws])
    rates, weights = np.array([(source.rate, weight) for source, weight in draws]).T
    median_g = float(np.quantile(rates * seconds, 0.5, weights=weights, method="inverted_cdf"))
    return [
        (source._replace(rate=median_g / lasts_s), weight)
        for (source, weight), lasts_s in zip(draws, seconds.tolist(), strict=True)
    ]
