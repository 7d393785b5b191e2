"""SIGTERM and SIGINT stop the daemon, and SIGHUP reloads its config."""

import signal


class Signals:
    """Make it first of all, so that no signal during a slow start has its default effect."""

    def __init__(self) -> None:
        self.stop = False
        self._reload = False
        self._deferred = False
        signal.signal(signal.SIGTERM, self._on_stop)
        signal.signal(signal.SIGINT, self._on_stop)
        signal.signal(signal.SIGHUP, self._on_reload)

    def defer(self) -> None:
        """From now on a stop waits for the end of the loop's turn."""
        self._deferred = True

    def take_reload(self) -> bool:
        wanted = self._reload
        if wanted:
            self._reload = False
        return wanted

    def _on_stop(self, *_: object) -> None:
        first, self.stop = not self.stop, True
        if first and not self._deferred:
            raise SystemExit(0)

    def _on_reload(self, *_: object) -> None:
        self._reload = True
