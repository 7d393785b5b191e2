"""The product as a user installs it: one wheel, used outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, program


def install(requirement, folder):
    """Install Clearwell alone into a folder; its dependencies come from the running environment."""
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.run([*pip, "--target", folder / "site", requirement], check=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    where = "from clearwell_adapters.config.load import shipped_config; print(shipped_config('net3.yaml'))"
    config = run("-c", where).strip()
    assert config.startswith(str(folder / "site"))
    return run, config


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(command, check=True, capture_output=True)
    (built,) = folder.glob("*.whl")
    return built


def test_the_wheel_holds_both_packages_and_nothing_else(wheel):
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"clearwell", "clearwell_adapters"}


def test_the_demo_runs_from_the_wheel(wheel, tmp_path):
    run, _ = install(wheel, tmp_path)
    result = json.loads(run("-m", "clearwell_adapters", "demo", "--headless", "--json"))
    assert result["mass_kg"] <= 0.8 * result["mass_no_action_kg"]


def test_it_installs_from_a_git_url(tmp_path):
    program("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    run, config = install(f"git+{ROOT.as_uri()}", tmp_path)
    assert json.loads(run("-m", "clearwell_adapters", "check", config, "--json"))["site"] == "net3"
