"""The town itself, one step at a time."""

from typing import Any, NamedTuple

import numpy as np

from clearwell.boosters.settings import BoosterSettings
from clearwell.network.actions import Injection
from clearwell.network.chemistry import Chemistry
from clearwell.network.hydraulics import Hydraulics, HydraulicState
from clearwell.ports import Simulator
from clearwell.readings import Reading
from clearwell.times import DAY, HOUR, MINUTE
from clearwell_adapters.config.schema import Config
from clearwell_adapters.epanet.msx import Contents, Msx
from clearwell_adapters.town.demands import Demands
from clearwell_adapters.town.devices import Devices
from clearwell_adapters.town.instruments import Instruments
from clearwell_adapters.town.ledger import Ledger

STEP_S = 5 * MINUTE


class Start(NamedTuple):
    """Where a town's run begins. Many runs can begin from one."""

    state: HydraulicState
    tank_volume_m3: np.ndarray
    contents: Contents | None


def warm_up(config: Config, model: Simulator, time_s: int) -> Start:
    """The town after days of ordinary life, so that its tanks hold old water."""
    network, devices = model.network, Devices(config, model.network)
    state = model.initial_state(time_s - config.town.warm_up_days * DAY)
    contents = None
    if state.time_s < time_s:
        with Msx(network, config.chemistry, state.time_s, _tank_volumes(model, state), STEP_S) as water:
            while state.time_s < time_s:
                day = model.simulate(state, state.time_s + DAY, step_s=HOUR)
                for _ in water.run(day, doses=devices.design_doses(day.start_s, day.end_s)):
                    pass
                state = day.end
            contents = water.contents()
    return Start(state, _tank_volumes(model, state), contents)


def _tank_volumes(model: Simulator, state: HydraulicState) -> np.ndarray:
    return model.simulate(state, state.time_s + MINUTE).start_tank_volume_m3


class Town:
    """A process has one town open at a time, because EPANET-MSX has one state."""

    def __init__(self, config: Config, model: Simulator, start: Start, seed: int = 0) -> None:
        network = model.network
        self.network = network
        self.ledger = Ledger(network, [network.node(hydrant.id) for hydrant in config.response.hydrants])
        self.injections: list[Injection] = []  # of contaminant; append to poison the town
        self.devices = Devices(config, network)
        self._model, self.state = model, start.state
        self._demands = Demands(network, config.town.demand_error_share, seed)
        self._sensors = [network.node(name) for name in config.sensors]
        tanks = [network.node_ids[node] for node in network.tanks.node]
        self._instruments = Instruments(config.sensors, tanks, config.town, seed)
        self.water = Msx(network, config.chemistry, self.now_s, start.tank_volume_m3, STEP_S, start.contents)

    def __enter__(self) -> "Town":
        return self

    def __exit__(self, *_: object) -> None:
        self.water.close()

    @property
    def now_s(self) -> int:
        return int(self.state.time_s)

    def obey(self, device: str, name: str, payload: Any) -> None:
        """Take the payload of `control/<device>/<name>`. It acts from now on: the past is past."""
        self.devices.obey(device, name, payload)

    def step(self) -> list[Reading]:
        """Live five minutes, and return what the instruments send, oldest first."""
        hydraulics = self._live(self.now_s + STEP_S)
        chlorine_mg_l = self.water.chlorine(self._sensors)
        measured = self._instruments.read(self.now_s, chlorine_mg_l, self.state.tank_level_m)
        return self.devices.report(hydraulics) + measured

    def live_unwatched(self, until_s: int) -> None:
        """The same life with the instruments off, an hour at a time, which is cheaper."""
        while self.now_s < until_s:
            self._live(
                min((self.now_s // HOUR + 1) * HOUR, self.now_s - (self.now_s - until_s) // STEP_S * STEP_S)
            )

    def checkpoint(self) -> Start:
        """For another town to go on from here. Each pipe's contents become their mean."""
        return Start(self.state, _tank_volumes(self._model, self.state), self.water.contents())

    def left_kg(self) -> float:
        """Contaminant still in pipes and tanks, taking each tank as mixed."""
        in_tanks = self.water.tracer(self.network.tanks.node) @ _tank_volumes(self._model, self.state)
        return float(self.water.tracer_in_links() @ self.network.link_volume_m3 + in_tanks) / 1000

    def _live(self, end_s: int) -> Hydraulics:
        start_s, taps = self.now_s, self.ledger.taps
        actions, factors = self.devices.actions(start_s, end_s), self._demands.factors(start_s)
        hydraulics = self._model.simulate(self.state, end_s, actions, step_s=STEP_S, demand_factors=factors)
        poisoned = any(injection.start_s < end_s for injection in self.injections)
        tracer_mg_l = [
            self.water.tracer(taps) if poisoned else np.zeros(len(taps))
            for _ in self.water.run(hydraulics, self.injections, self.devices.doses(start_s, end_s))
        ]
        self.state = hydraulics.end
        self.ledger.enter(hydraulics, np.array(tracer_mg_l))
        return hydraulics


def tracer_town(config: Config, model: Simulator, start: Start, seed: int) -> Town:
    """The same town without chlorine, which is much cheaper where only the contaminant's mass is wanted."""
    chemistry = Chemistry(source_chlorine_mg_l=0, source_carbon_mg_l=0)
    bare = config.model_copy(update={"chemistry": chemistry, "boosters": BoosterSettings()})
    return Town(bare, model, start._replace(contents=None), seed)
