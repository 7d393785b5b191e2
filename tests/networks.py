"""Networks for tests: shipped ones, opened once, and seeded random ones."""

from functools import cache

import numpy as np

from clearwell_adapters.epanet.model import EpanetModel

NET3 = "epyt:asce-tf-wdst/Net3.inp"


@cache
def shipped(name=NET3):
    return EpanetModel.open(name)


def with_section(text, section, lines):
    return text.replace("[END]", f"[{section}]\n{lines}\n[END]")


def random_town(seed, mixing="MIXED", side=4):
    """A looped grid between a reservoir and a tank that fills by night and drains by day."""
    rng = np.random.default_rng(seed)
    cells = [(row, column) for row in range(side) for column in range(side)]
    junctions = [f"J{r}{c} {rng.uniform(0, 5):.2f} {rng.choice([0, 2, 5])} day" for r, c in cells]
    ends = [(f"J{r}{c}", f"J{r + dr}{c + dc}") for r, c in cells for dr, dc in ((0, 1), (1, 0))]
    ends = [(a, b) if rng.random() < 0.5 else (b, a) for a, b in ends if str(side) not in b[1:]]
    pipes = [
        f"P{i} {a} {b} {rng.choice([5, 80, 400])} {rng.choice([150, 250])} 120"
        for i, (a, b) in enumerate(ends)
    ]
    return "\n".join(
        [
            *("[JUNCTIONS]", *junctions),
            *("[RESERVOIRS]", "R 48"),
            *("[TANKS]", "T 36 6 0.5 14 22 0"),
            *("[PIPES]", *pipes, "main R J00 900 200 120", f"riser J{side - 1}{side - 1} T 50 250 120"),
            *("[MIXING]", f"T {mixing} 0.3"),
            *("[PATTERNS]", "day 0.2 0.3 1.6 1.8 1.5 0.6"),
            *("[TIMES]", "Pattern Timestep 4:00", "Hydraulic Timestep 1:00"),
            *("[OPTIONS]", "Units LPS", "Accuracy 0.00001", "[END]"),
        ]
    )
