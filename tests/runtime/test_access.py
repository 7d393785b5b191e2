"""TLS, client certificates, passwords and the shipped ACL, on a real Mosquitto."""

import signal
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from clearwell_adapters.mqtt.address import PASSWORD_VARIABLE
from clearwell_adapters.mqtt.broker import open_broker
from clearwell_adapters.mqtt.connection import Connection, Session
from clearwell_adapters.mqtt.messages import Message
from clearwell_adapters.mqtt.settings import MqttSettings
from tests.harness import Client, Daemon, Mosquitto, write_config
from tests.runtime.scenes import QUICK, send, time_of
from tests.support import ROOT, program

EXAMPLE = ROOT / "config" / "mosquitto"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")

    def issue(name, *more):
        command = [
            program("openssl", "openssl"),
            "req",
            "-x509",
            "-nodes",
            "-days",
            "2",
            "-subj",
            f"/CN={name}",
        ]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.crt", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for authority in ("ca", "stranger"):
        issue(authority, "-addext", "keyUsage=keyCertSign,digitalSignature")
    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    for name in ("clearwell", "143", "scada", "operator"):
        issue(name, *signed)
    return folder


@pytest.fixture
def guarded(certificates, tmp_path):
    """A broker on the shipped example, with only its port and paths changed."""
    text = (EXAMPLE / "mosquitto.conf").read_text()
    text = text.replace("/etc/mosquitto/certs", str(certificates)).replace("/etc/mosquitto", str(EXAMPLE))
    lines = [line for line in text.splitlines() if not line.startswith(("listener", "persistence_location"))]
    broker = Mosquitto(tmp_path / "broker", "\n".join(lines)).start()
    yield broker
    broker.stop()


@pytest.mark.parametrize(
    ("host", "tls", "cause"),
    [
        ("127.0.0.1", {"ca_file": "stranger.crt"}, "certificate verify failed"),
        ("127.0.0.1", {"ca_file": None}, "certificate verify failed"),
        ("localhost", {}, "Hostname mismatch"),
        ("127.0.0.1", {"cert_file": None, "key_file": None}, "client certificate"),
        ("127.0.0.1", {"cert_file": "stranger.crt", "key_file": "stranger.key"}, "client certificate"),
    ],
)
def test_no_connection_unless_both_sides_are_who_they_say(guarded, certificates, host, tls, cause):
    tls = {"ca_file": "ca.crt", "cert_file": "clearwell.crt", "key_file": "clearwell.key"} | tls
    settings = MqttSettings.model_validate({"broker": f"mqtts://{host}:{guarded.port}", "tls": tls})
    session = Session(open_broker(settings, certificates.joinpath), "test", ("a",), Message("b", b""))
    with pytest.raises(OSError, match=cause):
        Connection(session, "5")


def test_under_the_acl_the_loop_runs_and_a_sensor_can_only_report(guarded, certificates, tmp_path):
    tls = {"ca_file": "ca.crt", "cert_file": "clearwell.crt", "key_file": "clearwell.key"}
    tls = {key: str(certificates / name) for key, name in tls.items()}
    config = write_config(tmp_path / "site.yaml", mqtt={"tls": tls}, **QUICK)
    with ExitStack() as stack:

        def log_in(name, **options):
            context = ssl.create_default_context(cafile=certificates / "ca.crt")
            context.load_cert_chain(certificates / f"{name}.crt", certificates / f"{name}.key")
            client = Client(guarded.port, tls=context, **options)
            stack.callback(client.close)
            return client

        operator, scada, sensor = log_in("operator"), log_in("scada"), log_in("143")
        daemon = Daemon(config, f"mqtts://127.0.0.1:{guarded.port}", tmp_path / "state")
        stack.callback(daemon.kill)
        daemon.start()

        sensor.reading("143", 1.75, time_of(-1))
        forbidden = ["control/valve/105", "operator/close", "plan", "status", "sensor/181/chlorine"]
        for topic in forbidden:
            sensor.publish(topic, {"forged": True, "value": 0})
        for client, topic in [(operator, "control/valve/105"), (scada, "operator/close")]:
            client.publish(topic, {"forged": True})
            assert client.refusals == ["Not authorized"]
        assert sensor.refusals == ["Not authorized"] * len(forbidden)

        send(scada, range(6))
        send(scada, range(6, 12), poisoned=["181"])
        operator.wait("plan")
        operator.publish("operator/close", {})
        operator.wait("reply")
        assert [reply["accepted"] for reply in operator.payloads("reply")] == [True]
        daemon.wait_metric("clearwell_outbox_messages", 0)
        assert daemon.metric("clearwell_messages_refused_total") == 0
        assert len(daemon.stored_readings()) == 61
        assert not any("forged" in heard.payload for heard in operator.heard)
        assert sensor.heard == []


def test_a_password_opens_the_broker_and_shows_nowhere(tmp_path):
    passwords, right, wrong = tmp_path / "passwords", "right-4b1d9", "wrong-77c0e"
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-b", "-c", passwords, "me", right], check=True)
    broker = Mosquitto(tmp_path / "broker", f"allow_anonymous false\npassword_file {passwords}").start()
    config = write_config(tmp_path / "site.yaml", mqtt={"username": "me"}, **QUICK)
    daemon = Daemon(
        config, broker.url, tmp_path / "state", env={PASSWORD_VARIABLE: wrong, "CLEARWELL_LOG": "debug"}
    )
    with ExitStack() as stack:
        stack.callback(broker.stop)
        stack.callback(daemon.kill)
        daemon.start(ready=False)
        refusals = daemon.wait_for(lambda: daemon.logged("broker_unreachable"), "a refusal")
        assert "Not authorized" in refusals[0]["cause"]

        (tmp_path / "secret").write_text(f"{right}\n")
        write_config(config, mqtt={"username": "me", "password_file": "secret"}, **QUICK)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_metric("clearwell_broker_connected", 1)
        shown = daemon.get("/metrics")[1].encode()
        assert daemon.stop() == 0
    shown += b"".join(path.read_bytes() for path in [daemon.log_path, *daemon.state.glob("clearwell.db*")])
    assert right.encode() not in shown and wrong.encode() not in shown
