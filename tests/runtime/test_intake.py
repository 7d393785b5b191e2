"""What the real process takes from a real Mosquitto, and what it turns away."""

import re
import subprocess
import time

import pytest

from clearwell.times import DAY, rfc3339
from tests.harness import Rig
from tests.runtime.scenes import QUICK, send, time_of
from tests.support import ROOT, program


def test_bad_repeated_and_stale_messages_are_counted_and_change_nothing(tmp_path):
    with Rig(tmp_path, **QUICK) as rig:
        client = rig.client
        client.publish("sensor/143/chlorine", "0.0", retain=True)
        client.reading("181", 0.0, time_of(0) - 30 * DAY, retain=True)
        client.publish("operator/shelve", {"sensor": "143", "duration_h": 5}, retain=True)
        daemon = rig.start_daemon()
        daemon.wait_metric("clearwell_messages_dropped_total", 3, reason="stale")

        send(client, range(3))
        send(client, range(3))
        for topic, payload in [
            ("sensor/143/chlorine", b"\xff\x00"),
            ("sensor/143/chlorine", "[" * 4000),
            ("sensor/143/chlorine", "1" * 5000),
            ("sensor/143/chlorine", '{"value": NaN}'),
            ("sensor/143/chlorine", '{"value": 1, "ts": "yesterday"}'),
            ("sensor/143/colour", "1"),
            ("sensor/143", "1"),
            ("operator/approve", '{"plan_id": "p"}'),
            *[(f"sensor/stranger-{index}/chlorine", "0") for index in range(200)],
        ]:
            client.publish(topic, payload)
        client.reading("143", 1.8, time_of(0) + 20_000 * DAY)
        send(client, [3])
        daemon.wait_metric("clearwell_readings_total", 20)
        client.wait_until_handled(time_of(3))

        expected = {"repeat": 15, "payload": 3, "size": 1, "value": 1, "timestamp": 1, "topic": 1}
        expected |= {"unknown_parameter": 1, "unknown_sensor": 200, "future": 1, "stale": 3}
        assert {r: daemon.metric("clearwell_messages_dropped_total", reason=r) for r in expected} == expected
        assert len(daemon.stored_readings()) == 20
        assert max(progress["time"] for progress in client.payloads("progress")) == rfc3339(time_of(3))
        assert client.payloads("alert") == []
        (reply,) = client.payloads("reply")
        assert not reply["accepted"] and "revision" in reply["reason"]
        assert len(daemon.logged("message_dropped")) <= len(expected)

        # A real gap of days is followed.
        send(client, [1500, 1501])
        daemon.wait_metric("clearwell_readings_total", 30)
        client.wait_until_handled(time_of(1501))
        assert daemon.metric("clearwell_internal_errors_total") == 0

        metrics = daemon.get("/metrics")[1]
        assert "stranger" not in metrics
        documented = set(re.findall(r"`(clearwell_\w+)", (ROOT / "docs" / "metrics.md").read_text()))
        assert set(re.findall(r"(?m)^# TYPE (clearwell_\w+)", metrics)) == documented
        command = [program("promtool", "prometheus"), "check", "metrics"]
        lint = subprocess.run(command, input=metrics, capture_output=True, text=True)
        assert lint.returncode == 0, lint.stdout + lint.stderr
        assert daemon.metric("clearwell_chlorine_mg_per_liter", sensor="143") == pytest.approx(1.8, abs=0.02)

        assert daemon.stop() == 0
        client.wait("status", state="offline")
        assert rig.new_client().wait("status") == {"state": "offline"}


def test_on_the_wall_clock_over_mqtt_3(tmp_path):
    with Rig(tmp_path, mqtt={"protocol": "3.1.1", "max_readings_per_s": 0.1}, **QUICK) as rig:
        client, now_s = rig.client, int(time.time())
        client.reading("217", 1.7, now_s, retain=True)
        client.reading("255", 0.0, now_s - DAY, retain=True)
        daemon = rig.start_daemon(clock="wall")
        client.reading("143", 1.5, now_s + 400 * DAY)
        client.reading("143", 1.6, now_s + 7200)  # local time, sent as if it were UTC
        client.publish("sensor/181/chlorine", "1.9")
        for index in range(100):
            client.reading("201", 7 + index / 100, now_s, "ph")
        client.publish("operator/shelve", {"sensor": "143", "duration_h": 1})
        assert client.wait("reply")["accepted"]

        stored = daemon.stored_readings()
        assert {(r.sensor, r.value) for r in stored if r.parameter == "chlorine"} == {
            ("217", 1.7),
            ("143", 1.6),
            ("181", 1.9),
        }
        assert all(now_s <= reading.time_s <= time.time() for reading in stored)
        flooded = daemon.metric("clearwell_messages_dropped_total", reason="rate")
        assert flooded > 50 and len(stored) == 103 - flooded

        # The session holds what is sent while the daemon is dead.
        daemon.kill()
        client.wait("status", state="offline")
        client.publish("sensor/181/chlorine", "1.85")
        daemon.start()
        daemon.wait_for(lambda: 1.85 in [r.value for r in daemon.stored_readings()], "the waiting reading")
        assert [r.value for r in daemon.stored_readings() if r.sensor == "181"] == [1.9, 1.85]
