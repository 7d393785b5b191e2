"""The sd_notify protocol. Outside systemd it does nothing."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that no worker speaks for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period = os.environ.get("WATCHDOG_USEC", "")
        watched = period.isdigit() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._ping_every_s = int(period) / 4e6 if watched else None
        self._next_ping_s = 0.0

    def send(self, *fields: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(" ".join(f.split()) for f in fields).encode(), self._address)

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def still_alive(self) -> None:
        if self._ping_every_s is not None and time.monotonic() >= self._next_ping_s:
            self._next_ping_s = time.monotonic() + self._ping_every_s
            self.send("WATCHDOG=1")
