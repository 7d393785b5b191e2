"""An incident's signs, gathered from the sensors and the twin for weighing and for locating the source."""

from dataclasses import dataclass

import numpy as np

from clearwell.detection.evidence import BIN_S, Evidence
from clearwell.detection.tuning import RETURN_S
from clearwell.network.model import Network
from clearwell.service import tuning
from clearwell.service.api.events import Json
from clearwell.service.clock import Clock
from clearwell.service.incident.explanations import Circumstances, Place
from clearwell.service.incident.record import Incident, Loss
from clearwell.service.packing import pack_evidence
from clearwell.service.sensors import Sensors
from clearwell.site import Site
from clearwell.source.windows import without_ordinary_drops
from clearwell.twin.band import Band
from clearwell.twin.twin import Twin


@dataclass
class Signs:
    _site: Site
    _network: Network
    _clock: Clock
    _twin: Twin
    _sensors: Sensors

    def follow(self, incident: Incident) -> None:
        """Keep each place's deepest loss of chlorine, and since when a collapse has stood."""
        collapsed = False
        for alarm, validity in self._sensors.water_alarms():
            newest = self._sensors.newest.get(alarm.sensor, {}).get("chlorine")
            if validity in ("valid", "suspect") and "chlorine" in alarm.parameters and newest:
                reading, band = newest
                if reading.good or alarm.sensor not in incident.losses:
                    incident.note_reading(
                        alarm.sensor, self._loss(max(reading.value, 0.0), reading.time_s, band)
                    )
                deepest = incident.losses[alarm.sensor]
                collapsed |= (
                    deepest.depth == "collapse" and reading.value < tuning.DEEP_SHARE * deepest.low_mg_l
                )
        incident.collapsed_s = (incident.collapsed_s or self._clock.now_s) if collapsed else None
        for sample in self._sensors.samples:
            node = self._network.node_index.get(sample.sensor)
            if node is not None and sample.sensor in incident.sampled and self._sensors.is_short(sample):
                loss = self._loss(
                    sample.observed_mg_l, sample.time_s, self._twin.chlorine_band(node, sample.time_s)
                )
                incident.note_loss(sample.sensor, loss)

    def places(self, incident: Incident) -> list[Place]:
        finding, inlets = incident.finding, self._twin.observations.inlet_nodes
        places = []
        for name in incident.places:
            parameters = incident.parameters(name)
            kinds = [each for each in self._sensors.observations if each.node == name]
            abnormal = sum(each.kind == "abnormal" for each in kinds)
            short = sum(
                each.sensor == name and self._sensors.is_short(each) for each in self._sensors.samples
            )
            has_loss = "chlorine" in parameters or name in incident.sampled
            instruments = bool(parameters) + short + abnormal
            places.append(
                Place(
                    name,
                    loss=incident.losses.get(name) if has_loss else None,
                    parameters=[each for each in parameters if each != "chlorine"],
                    complaints=[each.about for each in kinds if each.kind == "complaint"],
                    abnormal=name in incident.abnormal,
                    verified=instruments > 1 or (bool(parameters) and name in incident.verified),
                    fits=name in incident.located and name not in finding.unexplained,
                    is_inlet=self._network.node_index.get(name) in inlets,
                )
            )
        return [place for place in places if place.signs]

    def circumstances(self, incident: Incident) -> Circumstances:
        finding, factors = incident.finding, self._twin.corrections.now.demand_factors
        drawn = self._network.mean_demand_m3s.clip(min=0)
        changes, observations = self._sensors.supply.changes(), self._twin.observations
        inlets = [self._network.node_ids[node] for node in sorted(observations.inlet_nodes)]
        reported = [set(self._sensors.watching(inlet)) for inlet in inlets]
        measured = sorted(set.intersection(*reported)) if reported else []
        shares = (
            each.after / each.before for each in changes if each.parameter == "chlorine" and each.before
        )
        # Stations that were quiet when it began only tell where the source is not.
        quiet = min(finding.quiet_likelihood / (incident.best_quiet_likelihood or 1.0), 1.0)
        return Circumstances(
            quiet_likelihood=quiet,
            quiet=finding.quiet if quiet < tuning.TELLING_QUIET_LIKELIHOOD else [],
            tanks=finding.tanks,
            inlet_share=min(shares, default=1.0) if "chlorine" in measured else None,
            inlet_changes=sorted({change.parameter for change in changes}),
            inlets_measure=measured,
            demand_factor=1.0 if factors is None else float(np.average(factors, weights=drawn + 1e-12)),
        )

    def evidence(self, incident: Incident, since_s: float) -> Json:
        """For source location, to which a sign other than chlorine is a reading that has lost all of it.

        Such a sign says that the contaminant was there, and not how much. While no chlorine is missing
        anywhere, the contaminant may not react with it, and so normal chlorine says nothing.
        """
        sensors, reacts = self._sensors, incident.reacts
        tables, samples = (sensors.evidence(since_s), sensors.samples) if reacts else ({}, [])
        if (alarm_s := incident.first_loss_alarm_s) is not None:
            tables = {name: without_ordinary_drops(table, alarm_s) for name, table in tables.items()}
        watched = {name for place in incident.places for name in incident.parameters(place)} - {"chlorine"}
        for station in filter(sensors.is_node, sensors.newest):
            parameters = incident.parameters(station)
            quiet = (
                not reacts
                and station not in incident.faulty_sensors
                and watched & set(sensors.watching(station))
            )
            if "chlorine" not in parameters and (parameters or quiet):
                tables[station] = self._presence(incident, station, since_s)
        for each in sensors.observations:
            found = each.kind != "normal"
            if each.node not in tables and (found or not reacts):
                level, share = tuning.PRESENCE_MG_L, tuning.PRESENCE_SIGMA_SHARES[each.kind]
                samples = [
                    *samples,
                    Evidence(each.node, each.time_s, level * (not found), level, share * level),
                ]
        return pack_evidence(tables, samples)

    def _presence(self, incident: Incident, station: str, since_s: float) -> np.ndarray:
        first_s = max(since_s, incident.finding.history_start["time_s"])
        heard_s = max(reading.time_s for reading, _ in self._sensors.newest[station].values())
        times_s = np.arange(min(heard_s, self._clock.now_s), first_s, -BIN_S)[::-1]
        present = np.zeros(len(times_s), bool)
        for alarm in incident.alarms.values():
            if alarm.sensor == station:
                until_s = max(alarm.cleared_s - RETURN_S, alarm.raised_s) if alarm.cleared_s else np.inf
                present |= (alarm.raised_s - tuning.ALARM_DELAY_S <= times_s) & (times_s <= until_s)
        level = np.full(len(times_s), tuning.PRESENCE_MG_L)
        return np.column_stack(
            [times_s, level * ~present, level, tuning.PRESENCE_SIGMA_SHARES["alarm"] * level]
        )

    def _loss(self, mg_l: float, time_s: float, band: Band | None) -> Loss:
        """Where the twin has nothing to say, the minimum residual stands in for it."""
        minimum, chlorine = self._site.chemistry.minimum_mg_l, self._twin.chlorine_map(self._clock.now_s)
        in_tanks = [] if chlorine is None else chlorine[self._network.tanks.node].tolist()
        return Loss(
            mg_l=mg_l,
            expected_mg_l=band.expected if band else minimum,
            low_mg_l=band.low if band else minimum,
            tank_mg_l=min(in_tanks, default=None),
            time_s=time_s,
        )
