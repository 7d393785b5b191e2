"""kill -9 and broker restarts at random moments, while readings flow and an incident is open.

A reading counts as acknowledged once the broker has confirmed it to its sender. Each must end up in
the store exactly once. A second client listens throughout for incidents and revisions.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from clearwell.times import HOUR, rfc3339
from clearwell_adapters.cli.output import print_table
from clearwell_adapters.store.history import History
from tests.harness import SENSORS, START_S, Rig
from tests.runtime.scenes import QUICK

FIRST_S = START_S + 9 * HOUR
CALM_S, SPAN_S = HOUR // 2, 10 * HOUR
SOURCES = ("120", "123", "169", "173", "193", "161")
USUAL = {"chlorine": 1.8, "ph": 7.5, "conductivity": 400.0, "temperature": 12.0}


class Load(threading.Thread):
    """The record's time follows `share`, so that any number of faults falls within one incident."""

    def __init__(self, client, per_s):
        super().__init__()
        self.client, self.pause_s = client, len(SENSORS) * len(USUAL) / per_s
        self.share, self.stopping, self.daemon_down = 0.0, False, False
        self.time_s, self.acknowledged, self.sent_while_down = FIRST_S, set(), 0

    def run(self):
        noise = random.Random(0)
        while not self.stopping:
            behind_s = FIRST_S + 2 * CALM_S + self.share * SPAN_S - self.time_s
            self.time_s += max(1, min(round(behind_s / 10), 60))
            for sensor in SENSORS:
                for parameter, usual in USUAL.items():
                    poisoned = (sensor, parameter) == ("181", "chlorine") and self.time_s > FIRST_S + CALM_S
                    value = (0.05 if poisoned else usual) + noise.gauss(0, 0.01)
                    self.client.reading(sensor, round(value, 4), self.time_s, parameter)
                    self.acknowledged.add((sensor, parameter, self.time_s))
                    self.sent_while_down += self.daemon_down
            time.sleep(self.pause_s)


def await_revision(rig, daemon, draw):
    """An operator names another source, which calls for another plan. Returns as that is announced."""

    def revision():
        return (rig.client.last("plan") or {}).get("revision")

    before, give_up = revision(), time.monotonic() + 60
    rig.client.publish("operator/pin", {"node": draw.choice(SOURCES)})
    daemon.wait_for(lambda: revision() != before or time.monotonic() > give_up, "a revision")


def inflict(rig, daemon, load, faults, draw):
    for done, fault in enumerate(faults):
        load.share = done / len(faults)
        if fault == "broker":
            rig.broker.stop()
            time.sleep(draw.uniform(0, 0.5))
            rig.broker.start()
        else:
            daemon.kill()
            load.daemon_down = True
            daemon.start(ready=False)
        if fault == "kill" and draw.random() < 0.2:  # the next fault finds it still starting
            time.sleep(draw.uniform(0, 2))
            continue
        daemon.wait_for(lambda: daemon.get("/readyz")[0] == 200, "the daemon to be ready")
        load.daemon_down = False
        if draw.random() < 0.3 and rig.client.last("incident"):
            await_revision(rig, daemon, draw)
        else:
            time.sleep(draw.expovariate(1))  # in the backlog, in a solve, or idle


def verdict(rig, daemon, load):
    stored = Counter((r.sensor, r.parameter, r.time_s) for r in daemon.stored_readings())
    revisions, contents = defaultdict(list), defaultdict(set)
    for heard in rig.client.heard:
        if heard.topic.startswith(("plan", "dosing", "control/")):
            revisions[heard.topic].append(heard.payload["revision"])
            if heard.topic == "plan":
                contents[heard.payload["revision"]].add(repr(heard.payload["actions"]))
    backwards = sum(later < earlier for series in revisions.values() for earlier, later in pairwise(series))
    with History(daemon.state) as history:
        incidents = {incident.id for incident in history.incidents()}
        sound = history.database.execute("PRAGMA integrity_check").fetchone()[0] == "ok"
    incidents |= {payload["incident_id"] for payload in rig.client.payloads("incident")}
    return [
        ("readings acknowledged", len(load.acknowledged), ""),
        ("of them, sent while the daemon was down", load.sent_while_down, ""),
        ("lost", len(load.acknowledged - stored.keys()), 0),
        ("stored twice", sum(count > 1 for count in stored.values()), 0),
        ("incidents", len(incidents), 1),
        ("plan revisions seen", len(contents), ""),
        ("plan and control messages seen", sum(map(len, revisions.values())), ""),
        ("revisions going backwards", backwards, 0),
        ("revisions with two contents", sum(len(actions) > 1 for actions in contents.values()), 0),
        ("events that raised an error", len(daemon.logged("event_failed")), 0),
        ("damaged stores", int(not sound), 0),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--broker-restarts", type=int, default=20)
    parser.add_argument("--per-second", type=int, default=200, help="readings, at most")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    draw = random.Random(options.seed)
    faults = ["kill"] * options.kills + ["broker"] * options.broker_restarts
    draw.shuffle(faults)
    site = {key: section for key, section in QUICK.items() if key != "boosters"}
    with tempfile.TemporaryDirectory() as folder, Rig(folder, **site) as rig:
        daemon, load = rig.start_daemon(), Load(rig.new_client(topics=()), options.per_second)
        load.start()
        try:
            inflict(rig, daemon, load, faults, draw)
        finally:
            load.stopping = True
            load.join()
        rig.client.wait_until_handled(load.time_s)
        rig.client.reading("143", 1.8, load.time_s + 1)  # once this is handled, all before it is stored
        rig.client.wait("progress", time=rfc3339(load.time_s + 1))
        daemon.stop()
        rows = verdict(rig, daemon, load)
    title = f"{options.kills} kills and {options.broker_restarts} broker restarts"
    print_table(title, ["", "measured", "target"], rows)
    sys.exit(any(target not in ("", measured) for _, measured, target in rows))


if __name__ == "__main__":
    main()
