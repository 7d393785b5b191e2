"""What one of a model's own units is in metric."""

from dataclasses import dataclass

FOOT = 0.3048
MG_MIN_PER_G_S = 60_000.0  # mass sources are in mg a minute, whatever the flow unit
_CUBIC_FOOT = FOOT**3
_PSI_PER_FOOT = 0.4333

# By EPANET's flow unit code, with its own factors, so that volumes agree with its quality solver.
_PER_CFS = (1.0, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317)
_FIRST_METRIC_FLOW_UNIT = 5


@dataclass(frozen=True)
class Units:
    flow_m3s: float
    length_m: float
    diameter_m: float
    pressure_m: float

    @property
    def volume_m3(self) -> float:
        return self.length_m**3

    @classmethod
    def from_codes(cls, flow: int, pressure: int, specific_gravity: float) -> "Units":
        metric = flow >= _FIRST_METRIC_FLOW_UNIT
        psi = _PSI_PER_FOOT * specific_gravity
        per_foot = (psi, psi * 6.895, FOOT, psi * 0.068948, 1.0)[pressure]  # psi, kPa, m, bar, ft
        return cls(
            flow_m3s=_CUBIC_FOOT / _PER_CFS[flow],
            length_m=1.0 if metric else FOOT,
            diameter_m=0.001 if metric else FOOT / 12,
            pressure_m=FOOT / per_foot,
        )
