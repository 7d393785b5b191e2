"""Where the daemon may write, when the root and the working directory are read-only."""

import os
import tempfile
from pathlib import Path

import clearwell


def given_state_folder(flag: Path | None) -> Path | None:
    return flag or _from_systemd("STATE_DIRECTORY")


def default_state_folder(site: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "clearwell" / site


def place_scratch(state: Path | None) -> None:
    """Give numba's cache and EPANET's scratch files a home. Call it before either is loaded."""
    cache = _from_systemd("CACHE_DIRECTORY") or (state and state / "cache")
    if cache is None:
        return
    if not os.access(Path(clearwell.__file__).parent, os.W_OK):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(cache.absolute() / "numba"))
    if not os.access(os.environ.get("TMPDIR") or "/tmp", os.W_OK):
        (cache / "tmp").mkdir(parents=True, exist_ok=True)
        tempfile.tempdir = os.environ["TMPDIR"] = str(cache.absolute() / "tmp")


def _from_systemd(variable: str) -> Path | None:
    first = os.environ.get(variable, "").split(":")[0]
    return Path(first) if first else None
