"""Drives EPANET's own quality solver alongside a hydraulic run."""

from collections import defaultdict
from collections.abc import Sequence

from clearwell.network.actions import Injection
from clearwell.network.model import Network
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.units import MG_MIN_PER_G_S

_TOLERANCE = 1e-4  # mg/L or hours; EPANET's usual 0.01 smears a front
_OFF = 1e-30  # at exactly zero, a reservoir would keep its last concentration


class Quality:
    """The file's own sources, initial qualities and reaction rates are set aside."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._kind: tuple[tuple[float, float], bool] | None = None
        self._coming: list[Injection] = []  # the next to start is last
        self._running: list[Injection] = []
        self._sources: dict[int, tuple[bool, float]] = {}
        project.call("setoption", codes.QUALITY_TOLERANCE, _TOLERANCE)
        for order in (codes.BULK_ORDER, codes.WALL_ORDER, codes.TANK_ORDER):
            project.call("setoption", order, 1.0)
        project.call("setoption", codes.LIMITING_CONCENTRATION, 0.0)
        for node in range(1, network.node_count + 1):
            for code in (codes.INITIAL_QUALITY, codes.SOURCE_QUALITY, codes.SOURCE_PATTERN):
                project.set_node_value(node, code, 0.0)

    def prepare(self, decay: tuple[float, float], water_age: bool) -> None:
        """The solver stays open between runs of the same kind."""
        project = self._project
        if (decay, water_age) != self._kind:
            if self._kind is not None:
                # closeQ frees lists that the hydraulic solver still uses, so that is reopened too.
                for call in ("closeQ", "closeH", "openH"):
                    project.call(call)
            project.call("setqualtype", codes.AGE if water_age else codes.CHEMICAL, "substance", "mg/L", "")
            self._set_decay(*decay)
            project.call("openQ")
            self._kind = decay, water_age

    def start(self, injections: Sequence[Injection]) -> None:
        self._coming = sorted(injections, key=lambda injection: injection.start_s, reverse=True)
        self._project.call("initQ", 0)

    def switch_times(self) -> set[int]:
        return {int(time) for injection in self._coming for time in (injection.start_s, injection.end_s)}

    def switch(self, now_s: int) -> None:
        while self._coming and int(self._coming[-1].start_s) <= now_s:
            self._running.append(self._coming.pop())
        self._running = [each for each in self._running if now_s < int(each.end_s) and each.rate]
        rates: dict[tuple[int, bool], float] = defaultdict(float)
        for injection in self._running:
            rates[int(injection.node), bool(injection.paced)] += injection.rate
        wanted = {node: (paced, rate) for (node, paced), rate in rates.items()}
        if len(wanted) < len(rates):
            raise ValueError("EPANET cannot run a paced and a mass source at one node at once")
        for node in {node for node, _ in wanted.items() ^ self._sources.items()}:
            paced, rate = wanted.get(node, (True, _OFF))
            kind = codes.FLOW_PACED_SOURCE if paced else codes.MASS_SOURCE
            strength = float(rate if paced else rate * MG_MIN_PER_G_S)
            self._project.set_node_value(node + 1, codes.SOURCE_TYPE, float(kind))
            self._project.set_node_value(node + 1, codes.SOURCE_QUALITY, strength)
        self._sources = wanted

    def stop(self) -> None:
        self._coming, self._running = [], []
        self.switch(0)

    def _set_decay(self, bulk_per_day: float, wall_m_per_day: float) -> None:
        project = self._project
        for link in self._network.pipes + 1:
            project.set_link_value(link, codes.BULK_RATE, -float(bulk_per_day))
            project.set_link_value(link, codes.WALL_RATE, -wall_m_per_day / project.units.length_m)
        for node in self._network.tanks.node + 1:
            project.set_node_value(node, codes.TANK_BULK_RATE, -float(bulk_per_day))
