"""The process as systemd or a container runs it."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.harness import Rig, write_config
from tests.runtime.scenes import QUICK, open_incident, send, time_of
from tests.support import ROOT, clearwell, wait_for


@pytest.fixture
def manager():
    """The environment that systemd gives a service, and the lines that it is told."""
    name, told = f"clearwell-test-{os.urandom(6).hex()}", []
    channel = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    channel.bind(f"\0{name}")

    def listen():
        while datagram := channel.recv(4096):
            told.extend(datagram.decode().splitlines())

    thread = threading.Thread(target=listen)
    thread.start()
    yield {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}, told
    channel.sendto(b"", f"\0{name}")
    thread.join()
    channel.close()


def test_notify_reload_and_approval(tmp_path, manager):
    env, told = manager
    with Rig(tmp_path, control_mode="advisory", **QUICK) as rig:
        client, daemon = rig.client, rig.start_daemon(env=env)
        wait_for(lambda: {"READY=1", "STATUS=online", "WATCHDOG=1"} <= set(told), "systemd to be told")
        send(client, range(3))

        write_config(rig.config, sensors=["143", "1811"], **QUICK)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_metric("clearwell_config_last_reload_successful", 0)
        assert "'1811'" in daemon.logged("reload_refused")[0]["cause"]
        assert daemon.metric("clearwell_info", control_mode="advisory") == 1
        send(client, [3])
        client.wait_until_handled(time_of(3))

        write_config(rig.config, control_mode="approval", **QUICK)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_metric("clearwell_info", 1, control_mode="approval")
        assert daemon.metric("clearwell_config_last_reload_successful") == 1
        assert daemon.metric("clearwell_chlorine_mg_per_liter", sensor="143") > 1.7  # the state came along
        assert daemon.metric("clearwell_broker_connections_total") == 1

        def schedules():
            return [
                h.payload for h in client.heard if h.topic.startswith("control/") and h.payload["actions"]
            ]

        def approve(plan):
            request_id = f"request {len(client.payloads('reply'))}"
            fields = {"plan_id": plan["plan_id"], "revision": plan["revision"], "request_id": request_id}
            client.publish("operator/approve", fields)
            return client.wait("reply", request_id=request_id)["accepted"]

        open_incident(client)
        client.wait_until_handled(time_of(11))
        superseded = client.last("plan")
        client.publish("operator/pin", {"node": "120"})
        client.wait("reply", verb="pin")
        send(client, [12], poisoned=["181"])
        client.wait_until_handled(time_of(12))
        current = client.last("plan")
        assert current["revision"] > superseded["revision"] and current["actions"]
        assert not approve(superseded)
        assert schedules() == []
        assert approve(current)
        assert {schedule["revision"] for schedule in wait_for(schedules, "schedules")} == {
            current["revision"]
        }

        assert daemon.stop() == 0
        wait_for(lambda: "STOPPING=1" in told, "the last word")
        states = [line for line in told if line in ("READY=1", "RELOADING=1", "STOPPING=1")]
        assert states == ["READY=1", "RELOADING=1", "READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]
        assert sum(line.startswith("MONOTONIC_USEC=") for line in told) == 2

        other = clearwell("run", rig.config, "--broker", rig.broker.url, "--state", daemon.state)
        assert other.returncode == 2 and "with --clock data" in other.stderr


# In a mount namespace of its own: all read-only but a small disk for the state, and the compiled kernels.
CONFINED = """set -e
state=$1 kernels=$2; shift 2
for mount in $(findmnt -rno TARGET | grep -Ev '^/(proc|sys|dev)'); do mount -o remount,bind,ro "$mount"; done
mount -t tmpfs -o size=16m tmpfs "$state"
mount --bind "$kernels" "$kernels"; mount -o remount,bind,rw "$kernels"
cd /; exec "$@"
"""


def test_a_read_only_root_and_a_disk_that_fills(tmp_path):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("needs mount namespaces")
    state, kernels = tmp_path / "state", ROOT / ".pytest_cache" / "kernels"
    state.mkdir()
    kernels.mkdir(parents=True, exist_ok=True)
    with Rig(tmp_path, **QUICK) as rig:
        daemon = rig.start_daemon(
            wrapper=["unshare", "-rm", "sh", "-c", CONFINED, "sh", state, kernels],
            env={"STATE_DIRECTORY": str(state), "CACHE_DIRECTORY": str(kernels)},
        )
        inside = Path(f"/proc/{daemon.process.pid}/root")
        with pytest.raises(OSError, match="Read-only"):
            (inside / tmp_path.relative_to("/") / "probe").touch()
        open_incident(rig.client)
        rig.client.wait("plan")
        rig.client.wait_until_handled(time_of(11))

        ballast = inside / state.relative_to("/") / "ballast"
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(17 << 20))
        step = 12
        while daemon.get("/readyz")[0] == 200:
            assert step < 500
            send(rig.client, [step], poisoned=["181"])
            step += 1
        assert "disk is full" in daemon.get("/readyz")[1]
        ballast.unlink()
        daemon.wait_metric("clearwell_store_writable", 1)
        daemon.wait_metric("clearwell_readings_total", 5 * step)
        assert daemon.stop() == 0


# The real daemon, but that the machine fails on every pH reading.
AILING = """import sys
from clearwell.service.machine import Machine
from clearwell_adapters.cli.main import main
handle = Machine.handle
Machine.handle = lambda m, event, now_s: 1 / 0 if "ph" in repr(event) else handle(m, event, now_s)
sys.argv = sys.argv[sys.argv.index("run") - 1 :]
main()
"""


def test_the_watchdog_is_fed_only_while_the_loop_does_its_work(tmp_path, manager):
    env, told = manager
    with Rig(tmp_path, **QUICK) as rig:
        client, daemon = rig.client, rig.start_daemon(env=env, wrapper=[sys.executable, "-c", AILING])
        for step in range(20):
            client.reading("143", 7.5, time_of(0) + step, "ph")
        daemon.wait_for(lambda: "STATUS=every event fails" in told, "the loop to own up")
        assert daemon.get("/healthz") == (503, "every event fails\n")
        for _ in range(3):
            time.sleep(0.2)
            assert daemon.metric("clearwell_healthy") == 0
        assert told[-1] == "STATUS=every event fails"
        send(client, [1])
        daemon.wait_for(lambda: told[-1] == "WATCHDOG=1", "the watchdog to be fed again")
        assert len(daemon.logged("event_failed")) == 1
