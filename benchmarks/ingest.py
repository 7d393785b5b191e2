"""Readings a second that the real daemon takes from Mosquitto, and how soon alerts follow meanwhile.

Every sensor reports chlorine at QoS 1 on the wall clock. One after another loses its residual, so
alerts keep coming while the worker plans. The peer is a bare paho subscriber that only acknowledges.
"""

import argparse
import os
import random
import socket
import struct
import sys
import tempfile
import threading
import time
from datetime import datetime
from pathlib import Path

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from clearwell.network.supply import HydraulicSettings
from clearwell.times import rfc3339
from clearwell_adapters.cli.output import print_table
from clearwell_adapters.epanet.model import EpanetModel
from tests.harness import Rig

SLICE_S = 0.02


class Gateway:
    """Writes QoS 1 packets straight to a socket; paho would take a core of its own for this."""

    def __init__(self, port, sensors, site):
        self.topics = [f"clearwell/{site}/sensor/{sensor}/chlorine".encode() for sensor in sensors]
        self.poisoned_from_s = [float("inf")] * len(sensors)
        self.sent = 0
        self._noise = random.Random(0)
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        threading.Thread(target=self._discard_acknowledgements, daemon=True).start()

    def send(self, count):
        now_s, packets = time.time(), []
        stamp = rfc3339(now_s).encode()
        for number in range(self.sent, self.sent + count):
            index = number % len(self.topics)
            value = (0.05 if now_s >= self.poisoned_from_s[index] else 1.8) + self._noise.gauss(0, 0.01)
            topic, payload = self.topics[index], b'{"value": %.4f, "ts": "%s"}' % (value, stamp)
            body = struct.pack(">H", len(topic)) + topic + struct.pack(">H", number % 65535 + 1) + payload
            size = bytes([len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128])
            packets.append(b"\x32" + size + body)
        self._socket.sendall(b"".join(packets))
        self.sent += count

    def run(self, per_s, seconds):
        started_s, before = time.monotonic(), self.sent
        while (passed_s := time.monotonic() - started_s) < seconds:
            self.send(int(passed_s * per_s) - (self.sent - before))
            time.sleep(SLICE_S)
        self.send(int(seconds * per_s) - (self.sent - before))

    def _discard_acknowledgements(self):
        while self._socket.recv(65536):
            pass


def site_of(reference, count):
    network = EpanetModel.open(reference, HydraulicSettings()).network
    junctions = [network.node_ids[node] for node in network.junctions]
    if len(junctions) < count:
        sys.exit(f"{reference} has only {len(junctions)} junctions")
    draw = random.Random(0)
    return {
        "network": reference,
        "sensors": draw.sample(junctions, count),
        "response": {"hydrants": draw.sample(junctions, 30), "valves": [], "pumps": [], "method": "ga"},
        "boosters": {"stations": []},
        "detection": {"confirm_min": 0.02},
        "loop": {"first_plan_s": 600},  # the GA uses all of it, and so outlasts the measurement
        "workers": {"processes": 1},
    }


def drain(gateway, count, taken):
    """Readings a second, with all of them offered at once."""
    started_s = time.monotonic()
    for _ in range(count // 1000):
        gateway.send(1000)
    while taken() < gateway.sent:
        time.sleep(0.25)
    return count / (time.monotonic() - started_s)


def bare_subscriber(rig, sensors, count):
    taken, subscribed = [], threading.Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda *_: taken.append(None)
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", rig.broker.port)
    client.subscribe("clearwell/bare/#", 1)
    client.loop_start()
    subscribed.wait()
    per_s = drain(Gateway(rig.broker.port, sensors, "bare"), count, lambda: len(taken))
    client.disconnect()
    client.loop_stop()
    return per_s


def measure(rig, sensors, per_s, seconds):
    daemon = rig.start_daemon(clock="wall")
    daemon.wait_metric("clearwell_worker_ready", 1)
    gateway = Gateway(rig.broker.port, sensors, "net3")
    gateway.run(per_s, 3)
    # The first solves have too little evidence to search on, and end at once.
    solving_s = 0
    for index in range(0, len(sensors), 3):
        gateway.poisoned_from_s[index] = time.time()
        gateway.run(per_s, 1)
        solving_s = solving_s + 1 if daemon.metric("clearwell_solving") else 0
        if solving_s == 8:
            break
    else:
        sys.exit("no solve lasted 8 s, so there is none to measure ingest beside")

    falling = range(1, len(sensors), 3)
    for rank, index in enumerate(falling):
        gateway.poisoned_from_s[index] = time.time() + (seconds - 3) * rank / len(falling)
    heard_before, cpu_s = len(rig.client.heard), daemon.metric("process_cpu_seconds_total")
    solving = daemon.metric("clearwell_solving")
    gateway.run(per_s, seconds)
    ended_s = time.monotonic()
    daemon.wait_metric("clearwell_readings_total", gateway.sent)
    behind_s = time.monotonic() - ended_s
    cpu_s = daemon.metric("process_cpu_seconds_total") - cpu_s
    solving = solving and daemon.metric("clearwell_solving")

    to_wall_s = time.time() - time.monotonic()
    first = {}
    for heard in rig.client.heard[heard_before:]:
        if heard.topic == "alert" and heard.payload["state"] == "raised":
            raised_s = datetime.fromisoformat(heard.payload["raised_at"]).timestamp()
            first.setdefault(heard.payload["alarm_id"], heard.at_s + to_wall_s - raised_s)
    delays_s = list(first.values())
    most = drain(gateway, 10 * per_s, lambda: daemon.metric("clearwell_readings_total"))
    daemon.stop()
    stored = len(daemon.stored_readings())
    p99_s = np.percentile(delays_s, 99)
    met = stored == gateway.sent and solving and p99_s <= 1
    return met, [
        ("readings offered, a second", per_s, "5000"),
        ("readings not stored", f"{gateway.sent - stored} of {gateway.sent}", "0"),
        ("behind when the load ends, s", f"{behind_s:.2f}", ""),
        ("the loop's share of one core", f"{cpu_s / seconds:.0%}", ""),
        ("solving at the start and the end", "yes" if solving else "no", "yes"),
        ("alerts", len(delays_s), ""),
        ("reading to alert, median, s", f"{np.median(delays_s):.3f}", ""),
        ("reading to alert, p99, s", f"{p99_s:.3f}", "1"),
        ("flat out, readings a second", f"{most:.0f}", ""),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="epyt:asce-tf-wdst/ky8.inp", help="with enough junctions")
    parser.add_argument("--sensors", type=int, default=1000)
    parser.add_argument("--per-second", type=int, default=5000)
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    network = os.path.abspath(options.network) if os.path.exists(options.network) else options.network
    site = site_of(network, options.sensors)
    with tempfile.TemporaryDirectory() as folder, Rig(folder, **site) as rig:
        met, rows = measure(rig, site["sensors"], options.per_second, options.seconds)
        bare = bare_subscriber(rig, site["sensors"], 10 * options.per_second)
    rows.append(("flat out, a bare paho subscriber", f"{bare:.0f}", ""))
    print_table(f"Ingest from {options.sensors} sensors", ["", "measured", "target"], rows)
    sys.exit(not met)


if __name__ == "__main__":
    main()
