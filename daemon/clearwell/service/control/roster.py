"""The crews on duty, and how far each has come on its route.

A visit is presumed made at its time. Once a device, an operator or the want of a confirmation says otherwise,
the crew is late, and the visit waits for word that it is made. `Devices` is kept in step, and so is the twin.
"""

from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import BaseModel

from clearwell.errors import InputError
from clearwell.network.actions import DeviceState
from clearwell.response.problem.crews import Crew, DeviceKey, Visit
from clearwell.response.problem.situation import STEP_S
from clearwell.response.problem.timetable import on_step
from clearwell.response.result.plan import visit_payload
from clearwell.service import tuning
from clearwell.service.api.events import Json
from clearwell.service.api.messages import CrewSheet, CrewsMessage, DeviceLeft, RouteVisit, TrackedVisit
from clearwell.service.clock import Clock
from clearwell.service.control.devices import NORMAL, Devices
from clearwell.service.control.routes import key_of, put_off
from clearwell.service.outputs import Outputs
from clearwell.service.packing import ByName
from clearwell.site import LoopSettings
from clearwell.times import MINUTE, rfc3339


class Stop(BaseModel):
    visit: ByName[Visit]  # with its times as they were, or are now expected
    status: Literal["planned", "late", "presumed", "done", "failed"] = "planned"
    by: str | None = None  # whose word the status rests on
    due_s: int | None = None  # when a late one should have been made
    only_ticked_off: bool = False  # the device has not borne it out, and may yet say otherwise

    @property
    def is_open(self) -> bool:
        return self.status in ("planned", "late")


class Roster:
    def __init__(
        self, count: int, loop: LoopSettings, clock: Clock, outputs: Outputs, devices: Devices,
        on_late: Callable[[], None],
    ) -> None:  # fmt: skip
        self._count, self._confirm = count, loop.confirm_visits
        self._grace_s = loop.device_grace_min * MINUTE
        self._clock, self._outputs, self._devices, self._on_late = clock, outputs, devices, on_late
        self._duty: dict[int, bool] = {}  # where operators have overruled the config's count
        self._stops: list[Stop] = []  # each crew's and each device's are in order
        self._recalled: dict[int, Visit] = {}  # by crew: what it had set off for, and is no longer to do

    @property
    def on_duty(self) -> list[int]:
        duty = dict.fromkeys(range(1, self._count + 1), True) | self._duty
        return sorted(number for number, is_on in duty.items() if is_on) or [1]  # a reload may leave none

    @property
    def visits(self) -> list[Visit]:
        """Those still to be made."""
        return [stop.visit for stop in self._stops if stop.is_open]

    @property
    def is_settled(self) -> bool:
        """Whether every visit is made, and no device can still be about to deny it."""
        heard_by_s = self._clock.now_s - self._grace_s - STEP_S
        recent = (stop.status == "presumed" and stop.visit.done_s > heard_by_s for stop in self._stops)
        return not self.visits and not any(recent)

    def crews(self, time_s: int, left_before_s: int | None = None) -> list[Crew]:
        """Those on duty, as they will be at a time. One that has set off by then is heading somewhere."""
        crews, left_before_s = [], left_before_s or time_s
        for number in self.on_duty:
            own = [stop for stop in self._stops if stop.visit.crew == number]
            ahead = [stop for stop in own if stop.is_open and stop.visit.done_s > time_s]
            last = max((s.visit for s in own if s not in ahead), key=lambda v: v.done_s, default=None)
            has_left = ahead and (ahead[0].status == "late" or ahead[0].visit.leave_s < left_before_s)
            crews.append(Crew(number, key_of(last) if last else None, ahead[0].visit if has_left else None))
        return crews

    @property
    def recalled(self) -> list[Visit]:
        return list(self._recalled.values())

    def follow(self, visits: Sequence[Visit]) -> None:
        """These routes replace what was still to be made."""
        begun = [*self.recalled, *(visit for visit in self.visits if visit.leave_s <= self._clock.now_s)]
        firsts = {visit.crew: visit[:4] for visit in reversed(visits)}
        self._recalled = {visit.crew: visit for visit in begun if firsts.get(visit.crew) != visit[:4]}
        late = {stop.visit[:4]: stop for stop in self._stops if stop.status == "late"}
        self._stops = [stop for stop in self._stops if not stop.is_open][-tuning.MAX_VISITS_KEPT :]
        for visit in visits:
            known = late.pop(visit[:4], None)
            self._stops.append(known.model_copy(update={"visit": visit}) if known else Stop(visit=visit))
        self.publish()

    def review(self) -> None:
        """Let time pass."""
        now_s = self._clock.now_s
        self._recalled = {crew: v for crew, v in self._recalled.items() if now_s <= v.done_s + self._grace_s}
        for stop in self._stops:
            if stop.status == "planned" and stop.visit.done_s <= now_s:
                stop.status = "presumed"
            unconfirmed = self._confirm and stop.status == "presumed"
            if (unconfirmed and now_s > stop.visit.done_s + self._grace_s) or (
                stop.status == "late" and stop.visit.done_s <= now_s
            ):
                # The later a crew is, the longer it is taken to need, so that its work goes to others.
                late_s = now_s - (stop.due_s or now_s)
                self._delay(
                    stop, now_s + min(max(late_s, tuning.LEAST_WAIT_S), tuning.LONGEST_WAIT_S), stop.by
                )
        self.publish()

    def hear(self, key: DeviceKey, state: DeviceState, time_s: int) -> bool:
        """A device's report. True if a visit accounts for it, so that it says nothing against the device."""
        now_s, said = self._clock.now_s, None if (key[0], state) in NORMAL else state
        last, ahead = self._last(key), self._next(key)
        unconfirmed = last if last and (last.status == "presumed" or last.only_ticked_off) else None
        # An open valve is no news of a put-back for which nobody has set off.
        if ahead and ahead.visit.state == said and (said or ahead.visit.leave_s < time_s):
            self._make(ahead, min(time_s, now_s), "the device")
        elif unconfirmed and unconfirmed.visit.state == said:
            if unconfirmed.status == "presumed":
                self._make(unconfirmed, unconfirmed.visit.done_s, "the device")
            unconfirmed.only_ticked_off = False
        elif unconfirmed:
            if time_s >= unconfirmed.visit.done_s + self._grace_s:
                self._delay(unconfirmed, now_s + tuning.LEAST_WAIT_S, "the device")
        else:
            return False
        self.publish()
        return True

    def awaited(self, key: DeviceKey, state: str | None) -> Stop | None:
        """The visit to a device that an operator speaks of. Without a state, the last one set off for."""
        last, ahead = self._last(key), self._next(key)
        presumed = last if last and last.status == "presumed" else None
        if state:
            return next((s for s in (presumed, ahead) if s and (s.visit.state or "normal") == state), None)
        return ahead if ahead and ahead.visit.leave_s < self._clock.now_s else presumed or ahead

    def recorded(self, key: DeviceKey, state: str | None) -> Stop | None:
        """The last visit to a device, if it is known to be made and left the device in this state."""
        last = self._last(key)
        return last if last and last.status == "done" and (last.visit.state or "normal") == state else None

    def tick_off(self, stop: Stop, by: str) -> None:
        """A word that comes after the visit's time does not say that it was late."""
        self._make(stop, min(stop.visit.done_s, self._clock.now_s), by)
        stop.only_ticked_off = True

    def note_made(self, visit: Visit, by: str) -> None:
        """A visit that was only advised, or from which the crew was recalled too late."""
        self._recalled.pop(visit.crew, None)
        now_s = self._clock.now_s
        made = visit._replace(leave_s=min(visit.leave_s, now_s), done_s=now_s)
        self._stops.append(Stop(visit=made, status="done", by=by))

    def expect(self, stop: Stop, done_s: int, by: str) -> None:
        visit = stop.visit
        if visit.leave_s > self._clock.now_s:
            raise InputError(f"crew {visit.crew} is not to set off for it until {rfc3339(visit.leave_s)}")
        self._delay(stop, done_s, by)

    def fail(self, stop: Stop, by: str) -> None:
        """The device would not move. It stays as it was, and the crew goes on."""
        key, now_s, visit = key_of(stop.visit), self._clock.now_s, stop.visit
        self._stops = [s for s in self._stops if s is stop or not (s.is_open and key_of(s.visit) == key)]
        stop.status, stop.by = "failed", by
        stop.visit = visit._replace(leave_s=min(visit.leave_s, now_s), done_s=now_s)
        self._devices.reschedule(key, min(visit.done_s, now_s), [(now_s, None)])
        self._devices.jam(key, is_normal=visit.state is not None, now_s=now_s)

    def set_duty(self, number: int, is_on: bool) -> None:
        if not is_on and self.on_duty == [number]:
            raise InputError(f"crew {number} is the last on duty; add another before it stands down")
        self._duty[number] = is_on

    def dismiss(self) -> None:
        """The next incident starts with the config's crews, at their base."""
        self.follow([])
        self._duty, self._stops = {}, []
        self.publish()

    def publish(self) -> None:
        now_s, on_duty = self._clock.now_s, self.on_duty
        sheets = [
            CrewSheet(
                crew=number,
                on_duty=number in on_duty,
                visits=[_tracked(stop, now_s) for stop in self._stops if stop.visit.crew == number],
                recalled_from=_told(self._recalled[number]) if number in self._recalled else None,
            )
            for number in sorted({*on_duty, *self._recalled, *(stop.visit.crew for stop in self._stops)})
        ]
        left = [
            DeviceLeft(device=action.device, id=action.id, state=action.state)
            for action in self._devices.displaced(now_s)
            if self._devices.needs_crew(action[:2])
        ]
        message = CrewsMessage(updated_at=rfc3339(now_s), crews=sheets, left=left)
        self._outputs.publish_if_changed("crews", message)

    def snapshot(self) -> Json:
        stops = [stop.model_dump(mode="json") for stop in self._stops]
        duty = {str(number): is_on for number, is_on in self._duty.items()}
        return {"duty": duty, "stops": stops, "recalled": [visit._asdict() for visit in self.recalled]}

    def restore(self, data: Json) -> None:
        self._duty = {int(number): is_on for number, is_on in data["duty"].items()}
        self._stops = [Stop.model_validate(each) for each in data["stops"]]
        self._recalled = {each["crew"]: Visit(**each) for each in data["recalled"]}

    def _last(self, key: DeviceKey) -> Stop | None:
        return next((s for s in reversed(self._stops) if key_of(s.visit) == key and not s.is_open), None)

    def _next(self, key: DeviceKey) -> Stop | None:
        return next((stop for stop in self._stops if key_of(stop.visit) == key and stop.is_open), None)

    def _make(self, stop: Stop, done_s: int, by: str) -> None:
        stop.status, stop.by = "done", by
        self._retime(stop, stop.visit._replace(leave_s=min(stop.visit.leave_s, done_s), done_s=done_s))
        self._audit(stop)

    def _delay(self, late: Stop, done_s: int, by: str | None) -> None:
        """The crew's later visits wait, and so do other crews' to the same device."""
        is_news, late.status, late.by, late.only_ticked_off = late.status != "late", "late", by, False
        late.due_s = late.due_s or late.visit.done_s
        self._retime(late, late.visit._replace(done_s=on_step(done_s)))
        free_s: dict[int, int] = {}
        last_s: dict[DeviceKey, int] = {}
        for stop in (each for each in self._stops if each.is_open):
            visit, key = put_off(stop.visit, free_s.get(stop.visit.crew, 0)), key_of(stop.visit)
            self._retime(stop, visit._replace(done_s=max(visit.done_s, last_s.get(key, 0) + STEP_S)))
            free_s[visit.crew] = last_s[key] = stop.visit.done_s
        if is_news:
            self._audit(late)
        self._on_late()

    def _retime(self, stop: Stop, visit: Visit) -> None:
        was_s, stop.visit = stop.visit.done_s, visit
        if was_s != visit.done_s:
            from_s, key = min(was_s, visit.done_s), key_of(visit)
            own = (s.visit for s in self._stops if key_of(s.visit) == key and s.status != "failed")
            self._devices.reschedule(key, from_s, [(v.done_s, v.state) for v in own if v.done_s >= from_s])

    def _audit(self, stop: Stop) -> None:
        visit = _tracked(stop, self._clock.now_s).model_dump()
        self._outputs.audit("visit", crew=stop.visit.crew, visit=visit)


def _told(visit: Visit) -> RouteVisit:
    return RouteVisit(**visit_payload(visit))


def _tracked(stop: Stop, now_s: int) -> TrackedVisit:
    is_under_way = stop.status == "planned" and stop.visit.leave_s <= now_s
    return TrackedVisit(
        **visit_payload(stop.visit), status="under_way" if is_under_way else stop.status, by=stop.by
    )
