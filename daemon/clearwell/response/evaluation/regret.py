"""A bound on regret. Valves and pumps turn the flows, so what spares one source may spread its neighbour's.

The objective cannot see that: it gives an unlikely source little weight, and charges a gram in a tank as
much as a gram consumed.
"""

from collections.abc import Sequence

from clearwell.response.evaluation.harm import Harm
from clearwell.response.tuning import MOST_REGRET


def tolerated_g(no_action: Sequence[Harm], in_force: Sequence[Harm]) -> list[float]:
    """By suspect, the most that may be consumed. The plan in force is not given up for a new suspect."""
    return [
        max(usual.mass_g, standing.mass_g) + MOST_REGRET * max(usual.mass_g + usual.left_g, 1.0)
        for usual, standing in zip(no_action, in_force, strict=True)
    ]


def excess(harms: Sequence[Harm], most_g: Sequence[float]) -> float:
    """The largest share by which a suspect's mass is above what is tolerated."""
    return max(0.0, *(harm.mass_g / each_g - 1 for harm, each_g in zip(harms, most_g, strict=True)))
