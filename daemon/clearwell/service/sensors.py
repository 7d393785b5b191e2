"""Readings on their way to the detector, the newest of each signal, and who is still watching."""

from clearwell.detection.alarms import Alarm
from clearwell.readings import Reading
from clearwell.service.events import Json
from clearwell.service.messages import CoverageMessage, LostSensor
from clearwell.service.works import Works
from clearwell.times import HOUR, rfc3339


class Sensors:
    def __init__(self, works: Works) -> None:
        self._works = works
        self._nodes = works.network.node_index
        # By sensor and parameter: the newest reading, and the twin's chlorine for it.
        self.newest: dict[str, dict[str, tuple[Reading, float | None]]] = {}

    def observe(self, reading: Reading) -> list[Alarm]:
        twin, expected, lowest = self._works.twin, None, None
        if reading.parameter == "chlorine" and (node := self._nodes.get(reading.sensor)) is not None:
            expected, lowest = twin.chlorine_mg_l(node, reading.time_s), twin.lowest_mg_l(node)
        signals = self.newest.setdefault(reading.sensor, {})
        known = signals.get(reading.parameter)
        if known is None or not reading.time_s < known[0].time_s <= self._works.outputs.now_s:
            signals[reading.parameter] = reading, expected
        return self._works.detector.observe(reading, expected, lowest_mg_l=lowest)

    def knows(self, sensor: str) -> bool:
        return sensor in self.newest or sensor in self._works.site.sensors

    def grounds(self, alarm: Alarm) -> Json:
        """What an alarm rests on, for the audit: the newest readings, and the last hour of chlorine."""
        newest = self.newest.get(alarm.sensor, {})
        trail = self._works.detector.evidence(self._works.now_s - HOUR, (alarm.sensor,))
        return {
            "readings": [
                reading._asdict() | {"twin_mg_l": expected}
                for _, (reading, expected) in sorted(newest.items())
            ],
            "chlorine": [item._asdict() for item in trail],
        }

    def report_coverage(self) -> None:
        """Publish which of the site's sensors are lost, if that has changed."""
        works = self._works
        causes = {
            alarm.sensor: alarm.fault or "faulty"
            for alarm in works.detector.active()
            if alarm.kind == "sensor_fault" and "chlorine" in alarm.parameters
        }
        causes |= dict.fromkeys(works.detector.shelved(), "shelved")
        sensors = works.site.sensors
        lost = [{"sensor": sensor, "cause": causes[sensor]} for sensor in sensors if sensor in causes]
        shown = works.outputs.retained.get("coverage")
        if shown is None or (shown["lost"], shown["sensors"]) != (lost, len(sensors)):
            message = CoverageMessage(
                updated_at=rfc3339(works.now_s),
                sensors=len(sensors),
                watching=len(sensors) - len(lost),
                lost=[LostSensor(**each) for each in lost],
            )
            works.outputs.publish("coverage", message)

    def snapshot(self) -> list[list]:
        return [
            [*reading, expected] for signals in self.newest.values() for reading, expected in signals.values()
        ]

    def restore(self, data: list[list]) -> None:
        self.newest = {}
        for *fields, expected in data:
            reading = Reading(*fields)
            self.newest.setdefault(reading.sensor, {})[reading.parameter] = reading, expected
