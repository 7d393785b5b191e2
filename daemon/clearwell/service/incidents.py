"""An incident's life: when it opens, what it rests on, and when it ends. One is open at a time."""

from clearwell.detection.alarms import Alarm
from clearwell.service.events import Json
from clearwell.service.incident import Ending, Incident
from clearwell.service.jobs import Finding
from clearwell.service.works import Works
from clearwell.times import HOUR, MINUTE, rfc3339

REDOSE_AFTER_CLOSING_S = 5 * MINUTE


class Incidents:
    def __init__(self, works: Works) -> None:
        self._works = works
        self.open: Incident | None = None
        self.count = 0

    def begin(self, reason: str) -> Incident:
        works = self._works
        self.count += 1
        stamp = rfc3339(works.now_s).replace("-", "").replace(":", "")
        self.open = Incident(
            id=f"{stamp}-{self.count}", opened_s=works.now_s, reason=reason, finding=self.no_finding()
        )
        works.outputs.incident_id = self.open.id
        works.agenda.ask("incident", urgent=True)
        return self.open

    def no_finding(self) -> Finding:
        works = self._works
        since_s = self.open.opened_s if self.open else works.now_s
        return Finding(history_start=works.twin.past.state_at(since_s - works.site.source.lookback_h * HOUR))

    def review(self) -> None:
        """Bring the incident into line with the alarms, after any of them has changed."""
        works = self._works
        believed, doubted = works.water_alarms()
        incident = self.open
        if incident is None:
            return
        before = incident.message(0)
        for alarm in believed:
            if alarm.sensor not in incident.sensors:
                works.agenda.ask("incident", urgent=True)
            incident.witness(alarm.alarm_id, alarm.sensor)
        if incident.alarming != bool(believed):
            incident.alarming, incident.alarmed_s = bool(believed), works.now_s
            works.agenda.ask("incident")
        if self._doubt(incident, doubted):
            return
        if incident.message(0) != before or works.outputs.retained.get("incident", {}).get("state") != "open":
            self.show()

    def start_over(self) -> None:
        """What was found no longer holds, and nor does a plan that is being made or awaits approval."""
        if self.open:
            self.open.finding = self.no_finding()
            self.open.forecast = None
            self._works.plans.void()
            self._works.agenda.drop("incident")
            self._works.agenda.ask("incident", urgent=True)

    def show(self, ending: Ending | None = None) -> None:
        assert self.open is not None
        outputs = self._works.outputs
        outputs.audit(
            "incident", message=outputs.publish("incident", self.open.message(self._works.now_s, ending))
        )

    def end(self, ending: Ending, reason: str) -> None:
        """Every device returns to normal. That never needs approval."""
        works, incident = self._works, self.open
        assert incident is not None
        incident.reason = reason
        works.agenda.drop("incident")
        details = {"explanation": {"summary": f"Every device returns to normal: {reason}."}}
        works.plans.close(incident.plan_id, incident.id, details)
        works.devices.pardon(works.now_s)
        if works.site.boosters.stations:
            details = {"explanation": {"summary": "The stations return to their design schedule."}}
            works.dosing.close(incident.plan_id.replace("plan", "dosing", 1), incident.id, details)
            works.agenda.drop("routine")
            works.agenda.ask("routine", works.now_s + REDOSE_AFTER_CLOSING_S)
        self.show(ending)
        self.open = works.outputs.incident_id = None

    def snapshot(self) -> Json:
        return {"open": self.open and self.open.model_dump(mode="json"), "count": self.count}

    def restore(self, data: Json) -> None:
        self.open, self.count = data["open"] and Incident.model_validate(data["open"]), data["count"]
        self._works.outputs.incident_id = self.open.id if self.open else None

    def _doubt(self, incident: Incident, doubted: list[Alarm]) -> bool:
        """Take away what rested on faulty instruments. True if that ends the incident."""
        newly = [
            witness
            for alarm in doubted
            if (witness := incident.alarms.get(alarm.alarm_id)) and not witness.doubted
        ]
        if not newly:
            return False
        for witness in newly:
            witness.doubted = True
        if incident.sensors or incident.pinned:
            self.start_over()
            return False
        sensors = sorted({witness.sensor for witness in newly})
        nodes = [sensor for sensor in sensors if sensor in self._works.network.node_index]
        incident.finding = Finding(history_start=incident.finding.history_start, sample_at=nodes)
        self.end(
            "stood_down",
            f"it rested only on sensor {', '.join(sensors)}, since found faulty; "
            "a grab sample there that is short of chlorine opens a new incident",
        )
        return True
