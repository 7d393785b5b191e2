"""Carries out what operators say of the crews: how a visit went, and who is on duty."""

from dataclasses import dataclass

from clearwell.errors import InputError
from clearwell.response.problem.crews import DeviceKey
from clearwell.service.api.commands import IncidentCommand, ReportVisit, SetDuty
from clearwell.service.clock import Clock
from clearwell.service.control.crew_dispatch import CrewDispatcher
from clearwell.service.control.devices import Devices
from clearwell.service.control.routes import key_of
from clearwell.service.incident.lifecycle import Incidents
from clearwell.service.incident.replanning import Replanner
from clearwell.times import MINUTE, rfc3339


@dataclass
class CrewCommands:
    _is_advisory: bool
    _clock: Clock
    _devices: Devices
    _plans: CrewDispatcher
    _incidents: Incidents
    _replanner: Replanner

    def visit(self, command: ReportVisit) -> str:
        self._check_incident(command)
        roster, key, name = self._plans.roster, (command.device, command.id), f"{command.device} {command.id}"
        if (stop := roster.awaited(key, command.state)) is None:
            reason = self._without_orders(key, command)
        elif command.outcome == "done":
            roster.tick_off(stop, command.author)
            reason = f"crew {stop.visit.crew} has {_done(stop.visit.state, name)}"
        elif command.outcome == "late":
            roster.expect(stop, self._clock.now_s + int(command.more_min * MINUTE), command.author)
            reason = (
                f"crew {stop.visit.crew} is now expected to finish {name} at {rfc3339(stop.visit.done_s)}"
            )
        else:
            roster.fail(stop, command.author)
            self._replanner.crews_changed()
            reason = f"{name} would not move, and is left as it is"
        roster.publish()
        return reason

    def duty(self, command: SetDuty) -> str:
        self._check_incident(command)
        plans, roster, number = self._plans, self._plans.roster, command.crew
        if not (self._incidents.open or plans.in_force):
            raise InputError("no incident is open; response.crews.count says how many crews the next one has")
        if (number in roster.on_duty) == command.on_duty:
            return f"crew {number} is {'on' if command.on_duty else 'off'} duty already"
        roster.set_duty(number, command.on_duty)
        if plans.in_force and plans.in_force.winding_up:
            plans.reroute()
        else:
            plans.reroute_if_unmanned()
        self._replanner.crews_changed()
        roster.publish()
        done = "is on duty" if command.on_duty else "has stood down"
        return f"crew {number} {done}, which makes {len(roster.on_duty)}"

    def _without_orders(self, key: DeviceKey, command: ReportVisit) -> str:
        """A visit that was only advised or was called off, or the put-back of a device that was left."""
        now_s, latest, name = self._clock.now_s, self._plans.latest, " ".join(key)
        is_left = any(action[:2] == key for action in self._devices.displaced(now_s))
        advised = (latest.visits or []) if latest and self._is_advisory else self._plans.roster.recalled
        visit = next((v for v in advised if key_of(v) == key and (v.state is None) == is_left), None)
        state = visit.state if visit else None
        if (
            command.outcome != "done"
            or not (visit or is_left)
            or command.state not in (None, state or "normal")
        ):
            stop = self._plans.roster.recorded(key, command.state)
            if stop and command.outcome == "done":  # the device's own report often comes first
                return f"crew {stop.visit.crew} has {_done(stop.visit.state, name)}, as {stop.by} has said"
            raise InputError(f"no crew has such a visit to {name} still to make")
        if visit:
            self._plans.roster.note_made(visit, command.author)
        if state:
            self._devices.jam(key, is_normal=False, now_s=now_s)
        elif is_left:
            self._devices.free(key, now_s)
        self._replanner.devices_changed()
        return f"a crew has {_done(state, name)}"

    def _check_incident(self, command: IncidentCommand) -> None:
        """Crews are still out after their incident has ended."""
        plans, incident = (self._plans.latest, self._plans.in_force), self._incidents.open
        ids = {incident and incident.id, *(each.incident_id for each in plans if each)} - {None}
        if command.incident_id and command.incident_id not in ids:
            raise InputError(f"the crews are not out for {command.incident_id!r}")


def _done(state: str | None, name: str) -> str:
    return {None: f"put {name} back to normal", "open": f"opened {name}"}.get(state, f"closed {name}")
