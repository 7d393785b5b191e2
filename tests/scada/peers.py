"""Other people's implementations, from npm, installed once into a cache folder."""

import fcntl
import hashlib
import json
import os
import shutil
import subprocess
import threading
from pathlib import Path

from tests.support import missing, program, wait_for

SCRIPTS = Path(__file__).with_name("tahu")


def node(script, *arguments, **options):
    npm, manifest = program("npm", "npm"), SCRIPTS / "package.json"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "clearwell-tests" / hashlib.sha256(manifest.read_bytes()).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            shutil.copy(manifest, folder)
            flags = ["--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
            done = subprocess.run([npm, "install", *flags], cwd=folder, capture_output=True, text=True)
            if done.returncode:
                missing(f"npm to reach its registry: {done.stderr[-300:]}")
            (folder / "installed").touch()
    return subprocess.Popen(
        [program("node", "nodejs"), SCRIPTS / script, *arguments],
        env=os.environ | {"NODE_PATH": str(folder / "node_modules")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        **options,
    )


class Tahu:
    def __init__(self, rig):
        self.events = []
        self.process = node("peer.js", rig.broker.url)
        rig.callback(self.kill)
        threading.Thread(target=self._listen, daemon=True).start()
        self.wait("ready")

    def call(self, method, *values):
        print(json.dumps([method, *values]), file=self.process.stdin, flush=True)

    def heard(self, verb):
        return [event for event in self.events if verb in event["topic"].split("/")]

    def wait(self, verb, count=1):
        def enough():
            assert self.process.poll() is None, "Tahu has ended"
            return self.heard(verb)[count - 1 :]

        return wait_for(enough, f"{verb} number {count}")[0]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _listen(self):
        for line in self.process.stdout:
            self.events.append(json.loads(line))
