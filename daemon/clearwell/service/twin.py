"""The network model, kept in step with the clock, tank levels, devices and doses.

The twin holds a settled state and runs half an hour ahead of it, so that what a sensor should see is
a look-up. When the clock passes the end of that stretch, the end is settled and the next one is run.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.measures import tank_levels_m
from clearwell.ports import Simulator
from clearwell.readings import Reading
from clearwell.service.demand import Adjusted, DemandTracker
from clearwell.service.events import Json
from clearwell.service.flowing import STEP_S, Stretch, flow, measure, new_water
from clearwell.service.messages import Measures
from clearwell.service.packing import pack_array, pack_state, unpack_array, unpack_state
from clearwell.service.past import Past
from clearwell.site import Site
from clearwell.times import DAY, HOUR, MINUTE
from clearwell.transport import Water

Inputs = tuple[list[Action], list[Injection]]

STRETCH_S = 30 * MINUTE
CATCH_UP_S = 6 * HOUR
OUTLOOK_S, OUTLOOK_EVERY_S = 5 * HOUR, 2 * HOUR
OUTLOOK_NODES = 1500
WARM_UP_NODE_DAYS = 5000  # ten days for a small town, and never less than the look-back
LEVEL_SLACK_M = 0.5  # a level further outside its tank than this is not believed
SKEW_S = 10 * MINUTE  # a reading may be dated this far outside the stretch


class Twin:
    def __init__(
        self,
        site: Site,
        simulator: Simulator,
        inputs: Callable[[int, int], Inputs],
        warm_up_s: float | None = None,
    ) -> None:
        """`inputs` tells what the devices and the boosters do between two times."""
        self._site, self._simulator, self._read_inputs = site, simulator, inputs
        self._network = network = simulator.network
        self._tank_by_id = {network.node_ids[node]: tank for tank, node in enumerate(network.tanks.node)}
        lookback_s = site.source.lookback_h * HOUR
        self.kept_s = int(max(lookback_s, 2 * DAY))
        affordable_s = min(WARM_UP_NODE_DAYS // network.node_count, 10) * DAY
        self._warm_up_s = warm_up_s or max(affordable_s, lookback_s, DAY)
        self.decay_scale = 1.0
        self.demand = DemandTracker(network)
        self.reset()

    def reset(self) -> None:
        """Forget everything; the next `advance` warms up afresh."""
        self.state = self._simulator.initial_state(0)
        self.water = new_water(self._network, self._site)
        self.past = Past(self._network.node_count, self.kept_s, bool(self._site.boosters.stations))
        self.problem: str | None = None
        self.end_s = -np.inf
        self._inputs: Inputs = [], []
        self._stretch: Stretch | None = None
        self._levels: dict[int, tuple[float, float]] = {}  # by tank: the newest reading's time and value
        self._lowest = np.zeros(self._network.node_count, np.float32)
        self._outlook_s = 0
        self._measured: list[int] = []  # the tanks whose settled level is from a reading

    def advance(self, now_s: float) -> None:
        """Make the stretch cover now. However long the gap, this costs no more than a warm-up."""
        if now_s <= self.end_s:
            return
        start_s = int(-(-now_s // STRETCH_S) - 1) * STRETCH_S
        if start_s - self.end_s > self._warm_up_s:
            self.reset()
            self.state = self._simulator.initial_state(int(start_s - self._warm_up_s) // HOUR * HOUR)
            self.past.checkpoint(self.state, self.water)
        else:
            self._learn_demand()
            self._settle(self._stretch, int(self.end_s))
        while self.state.time_s < start_s:
            end_s = min(self.state.time_s + CATCH_UP_S, start_s)
            self._settle(self._run(end_s, self._read_inputs(self.state.time_s, end_s)), end_s)
        self.end_s = start_s + STRETCH_S
        self._look_ahead(self._read_inputs(start_s, start_s + STRETCH_S))

    def follow(self) -> None:
        """Run the stretch again if the devices or the doses are not what it took them to be."""
        inputs = self._read_inputs(self.state.time_s, int(self.end_s))
        if inputs != self._inputs:
            self._outlook_s = 0
            self._look_ahead(inputs)

    def rescale_decay(self, scale: float) -> None:
        if scale != self.decay_scale:
            self.decay_scale = scale
            self._look_ahead(self._inputs)

    def note_level(self, reading: Reading) -> None:
        tank, tanks = self._tank_by_id.get(reading.sensor), self._network.tanks
        if (
            tank is None
            or not reading.good
            or not self.state.time_s - SKEW_S <= reading.time_s <= self.end_s + SKEW_S
        ):
            return
        believable = -LEVEL_SLACK_M <= reading.value <= tanks.max_level_m[tank] + LEVEL_SLACK_M
        if believable and reading.time_s >= self._levels.get(tank, (0.0, 0.0))[0]:
            self._levels[tank] = reading.time_s, reading.value

    def chlorine_mg_l(self, node: int, time_s: float) -> float | None:
        """What a sensor should see, were there no incident."""
        if time_s <= self.state.time_s:
            return self.past.chlorine_mg_l(node, time_s)
        if self._stretch is None or time_s > self.end_s + SKEW_S:
            return None
        return self._stretch.chlorine_mg_l.item(self._step(time_s), node)

    def lowest_mg_l(self, node: int) -> float:
        """The least chlorine foreseen in the next few hours."""
        return self._lowest.item(node)

    def chlorine_map(self, time_s: float) -> np.ndarray | None:
        return None if self._stretch is None else self._stretch.chlorine_mg_l[self._step(time_s)]

    def is_running(self, pump: str, time_s: float) -> bool | None:
        if self._stretch is None:
            return None
        flows = self._stretch.hydraulics.flow_m3s[self._stretch.period(time_s)]
        return bool(flows[self._network.link_index[pump]] > 0)

    def levels_m(self, time_s: float) -> np.ndarray:
        """The model's tank levels, shifted by how far off it was at each tank's newest reading."""
        if self._stretch is None:
            return self.state.tank_level_m
        hydraulics, tanks = self._stretch.hydraulics, self._network.tanks
        course = tank_levels_m(self._network, hydraulics).astype(np.float64)
        levels = np.array([np.interp(time_s, hydraulics.times_s, column) for column in course.T])
        for tank, (read_s, level_m) in self._levels.items():
            levels[tank] += level_m - np.interp(read_s, hydraulics.times_s, course[:, tank])
        return np.clip(levels, tanks.min_level_m, tanks.max_level_m)

    def present(self, now_s: int) -> tuple[HydraulicState, Water]:
        stretch = self._run(now_s, self._inputs) if now_s > self.state.time_s else None
        state, water = (stretch.hydraulics.end, stretch.water) if stretch else (self.state, self.water)
        return replace(state, time_s=now_s, tank_level_m=self.levels_m(now_s)), water

    def measures(self, now_s: float) -> Measures | None:
        """Over the present stretch; the tanks' reliability over the last day."""
        if self._stretch is None:
            return None
        levels = np.array([*self.past.levels_since(now_s - DAY), self.levels_m(now_s)])
        return measure(self._network, self._site, self._stretch, levels)

    def snapshot(self) -> Json | None:
        if self.end_s == -np.inf:
            return None
        return {
            "state": pack_state(self.state),
            "water": self.water.to_dict(),
            "past": self.past.snapshot(),
            "decay_scale": self.decay_scale,
            "inputs": [[list(entry) for entry in entries] for entries in self._inputs],
            "levels": [[tank, *reading] for tank, reading in self._levels.items()],
            "lowest": pack_array(self._lowest),
            "outlook_s": self._outlook_s,
            "measured": list(self._measured),
            "demand_factors": self.demand.factors.tolist(),
        }

    def restore(self, data: Json | None) -> None:
        self.reset()
        if data is None:
            return
        self.state, self.water = unpack_state(data["state"]), Water.from_dict(data["water"])
        self.past.restore(data["past"])
        self.decay_scale, self.end_s = data["decay_scale"], self.state.time_s + STRETCH_S
        self._levels = {tank: (time_s, level_m) for tank, time_s, level_m in data["levels"]}
        self._lowest, self._outlook_s = unpack_array(data["lowest"]), data["outlook_s"]
        self._measured, self.demand.factors = list(data["measured"]), np.array(data["demand_factors"])
        actions, doses = data["inputs"]
        self._look_ahead(([Action(*each) for each in actions], [Injection(*each) for each in doses]))

    def _step(self, time_s: float) -> int:
        return min(max(int(-((self.state.time_s - time_s) // STEP_S)), 1), STRETCH_S // STEP_S) - 1

    def _look_ahead(self, inputs: Inputs) -> None:
        start_s = self.state.time_s
        if start_s - self._outlook_s >= OUTLOOK_EVERY_S:
            self._lowest, self._outlook_s = self._foresee_lowest(start_s), start_s
        self._inputs, self.problem = inputs, None
        self._stretch = self._run(int(self.end_s), inputs, reports=True)
        if self._stretch and not self._stretch.hydraulics.converged:
            self.problem = "the hydraulics did not converge"

    def _foresee_lowest(self, start_s: int) -> np.ndarray:
        """On a large network a run that long would hold up the readings, so yesterday stands in for it."""
        end_s = start_s + OUTLOOK_S
        if self._network.node_count > OUTLOOK_NODES:
            lowest = self.past.lowest_mg_l(start_s - DAY, end_s - DAY)
            return np.minimum(lowest, self.water.node_values[:, 0])
        outlook = self._run(end_s, self._read_inputs(start_s, end_s))
        return outlook.chlorine_mg_l.min(axis=0) if outlook else self._lowest

    def _run(self, end_s: int, inputs: Inputs, reports: bool = False) -> Stretch | None:
        try:
            simulator = Adjusted(self._simulator, self.demand.by_node())
            return flow(simulator, self._site, self.state, self.water, end_s, *inputs, self.decay_scale)
        except Exception as error:  # whatever is wrong with the model, detection goes on without it
            if reports:
                self.problem = f"the model cannot be run: {error}"
            return None

    def _learn_demand(self) -> None:
        if self._stretch:
            hydraulics = self._stretch.hydraulics
            gained_m = self.levels_m(self.end_s) - hydraulics.end.tank_level_m
            self.demand.learn(
                hydraulics, {tank: gained_m[tank] for tank in self._measured if tank in self._levels}
            )

    def _settle(self, stretch: Stretch | None, end_s: int) -> None:
        """Without a stretch, time passes and the water stands."""
        state = replace(self.state, time_s=end_s)
        if stretch:
            state, self.water = stretch.hydraulics.end, stretch.water
            self.past.record(stretch)
        if self._levels:
            state = replace(state, tank_level_m=self.levels_m(end_s))
        self.state, self._measured, self._levels = state, sorted(self._levels), {}
        self.past.checkpoint(self.state, self.water)
