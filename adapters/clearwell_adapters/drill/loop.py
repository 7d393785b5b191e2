"""The machine and the town, joined without a broker."""

import json
import time
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from clearwell.network.actions import Injection
from clearwell.ports import Simulator
from clearwell.service.events import Job, Output, Publish, SolveFailed, Tick
from clearwell.service.jobs import IncidentQuestion
from clearwell.service.machine import Machine
from clearwell.service.solve import solve
from clearwell.site import Site
from clearwell.times import DAY
from clearwell_adapters.town.town import Town

_MOST_SOLVES_A_STEP = 8


class Sent(NamedTuple):
    time_s: int
    topic: str
    payload: dict[str, Any]


class Handover(NamedTuple):
    """A moment from which another loop can go on: the machine's state, and all that it has sent."""

    time_s: int
    snapshot: str
    sent: list[Sent]


class Loop:
    """With `told`, every plan is made against that source, and nothing is located."""

    def __init__(self, site: Site, model: Simulator, town: Town, told: Injection | None = None) -> None:
        self.town, self.machine = town, Machine(site, model)
        self.sent: list[Sent] = []
        self.failures: list[str] = []
        self._site, self._model, self._told = site, model, told

    def read(self) -> None:
        """The town lives one step, and the machine hears of it."""
        for reading in self.town.step():
            self._send(self.machine.handle(reading, self.town.now_s))
        self._send(self.machine.handle(Tick(), self.town.now_s))

    def think(self) -> None:
        """Run the solves that are due. The town stands still meanwhile."""
        for _ in range(_MOST_SOLVES_A_STEP):
            if (job := self.machine.job) is None:
                return
            try:
                answer: Any = solve(self._informed(job), self._site, self._model, time.process_time)
            except Exception as error:  # the daemon survives these too; the report names them
                self.failures.append(f"{job.kind}: {type(error).__name__}: {error}")
                answer = SolveFailed(job.id, self.failures[-1])
            self._send(self.machine.handle(answer, self.town.now_s))

    def hand_over(self) -> Handover:
        return Handover(self.town.now_s, json.dumps(self.machine.snapshot()), list(self.sent))

    def take_over(self, handover: Handover) -> None:
        """Bring a new town to that moment under the same orders, and carry on with the same machine."""
        for sent in handover.sent:
            if sent.topic.startswith("control/"):
                self.town.live_unwatched(sent.time_s)
                self._obey(sent)
        self.town.live_unwatched(handover.time_s)
        self.machine.restore(json.loads(handover.snapshot))

    def alarms_s(self, kind: str) -> list[float]:
        """When each alarm of a kind was raised."""
        raised = {
            sent.payload["alarm_id"]: datetime.fromisoformat(sent.payload["raised_at"]).timestamp()
            for sent in self.sent
            if sent.topic == "alert" and sent.payload["kind"] == kind
        }
        return sorted(raised.values())

    def _informed(self, job: Job) -> Job:
        if self._told is None or job.kind != "incident":
            return job
        question = IncidentQuestion.model_validate(job.inputs)
        question.locate_from, question.finding.hypotheses = None, [(self._told, 1.0)]
        history = question.finding.history_start
        if history["time_s"] > self._told.start_s:  # found very late: tanks stand much the same each day
            history["time_s"] += (self._told.start_s - history["time_s"]) // DAY * DAY
        return replace(job, inputs=question.model_dump(mode="json"))

    def _send(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Publish):
                self.sent.append(Sent(self.town.now_s, output.topic, output.payload))
                if output.topic.startswith("control/"):
                    self._obey(self.sent[-1])

    def _obey(self, sent: Sent) -> None:
        _, device, name = sent.topic.split("/", 2)
        self.town.obey(device, name, sent.payload)
