"""The systemd unit and the Compose stack, as far as they can be checked without being started."""

import json
import re
import subprocess
import sys

import pytest
import typer
import yaml

from clearwell_adapters.cli.main import build_app
from tests.harness import Rig
from tests.support import ROOT, program

UNIT = ROOT / "systemd/clearwell.service"
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]


def analyze(*arguments):
    done = subprocess.run(
        [program("systemd-analyze", "systemd"), *arguments, UNIT], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_unit_verifies_and_is_confined():
    assert UNIT.name not in analyze("verify").stderr
    report = analyze("security", "--offline=true").stdout
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) < 3


@pytest.mark.parametrize("service", ["clearwell", "town"])
def test_the_stacks_commands_are_ones_that_clearwell_takes(service):
    name, *arguments = SERVICES[service]["command"]
    parsed = typer.main.get_command(build_app()).commands[name].make_context(name, arguments).params
    assert (ROOT / str(parsed["config"]).replace("/etc/clearwell", "config")).is_file()
    assert parsed["clock"] == "data" and parsed["broker"] == "mqtt://mosquitto:1883"


def test_the_stack_is_read_only_private_and_complete():
    assert set(SERVICES) == {"mosquitto", "clearwell", "town", "prometheus", "grafana"}
    for service in SERVICES.values():
        assert service["read_only"] and all(
            port.startswith("127.0.0.1:") for port in service.get("ports", ())
        )
        for volume in service.get("volumes", ()):
            assert not volume.startswith(".") or (ROOT / "docker" / volume.split(":")[0]).exists()
    for sources in re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE):
        assert all((ROOT / source).exists() for source in sources.split())
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_the_images_health_check_tells_a_live_daemon_from_a_dead_one(tmp_path):
    _, *arguments = json.loads(re.search(r"HEALTHCHECK.*\\\n\s*CMD (.+)", DOCKERFILE)[1])
    with Rig(tmp_path) as rig:
        daemon = rig.start_daemon()
        check = [sys.executable, *(argument.replace("9465", str(daemon.port)) for argument in arguments)]
        assert subprocess.run(check).returncode == 0
        daemon.stop()
        assert subprocess.run(check, capture_output=True).returncode == 1
