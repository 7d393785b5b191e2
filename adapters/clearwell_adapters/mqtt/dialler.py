"""Reaches the broker on a thread of its own, since a name lookup or a handshake can take many seconds."""

import threading
from collections.abc import Callable

import structlog

from clearwell_adapters.mqtt.address import Address
from clearwell_adapters.mqtt.connection import Connection, Session

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 2.0  # short: a broker that forgot our session drops readings until we are back
TRY_MQTT_5_S = 1.5  # some brokers without it, such as amqtt, never answer

log = structlog.get_logger()


class Dialler:
    def __init__(self, session: Session, connected: Callable[[Connection], None]) -> None:
        self.session = session  # read anew for each attempt
        self._connected = connected
        self._speaks_5: Address | None = None
        self._stop = threading.Event()

    def dial(self, wait_s: float = 0.0) -> None:
        """Keep trying until one connection is made."""
        threading.Thread(target=self._keep_trying, args=(wait_s,), name="dialler", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def _keep_trying(self, pause_s: float) -> None:
        last_cause = ""
        while not self._stop.wait(pause_s):
            session = self.session
            try:
                return self._connected(self._connect(session))
            except (OSError, ValueError) as error:
                if str(error) != last_cause:
                    log.warning("broker_unreachable", broker=str(session.broker.address), cause=str(error))
                pause_s, last_cause = min(max(2 * pause_s, FIRST_PAUSE_S), LONGEST_PAUSE_S), str(error)

    def _connect(self, session: Session) -> Connection:
        if session.broker.protocol != "auto":
            return Connection(session, session.broker.protocol)
        if self._speaks_5 == session.broker.address:  # a restart that cuts a handshake short is no refusal
            return Connection(session, "5")
        try:
            connection = Connection(session, "5", TRY_MQTT_5_S)
        except ConnectionAbortedError:
            return Connection(session, "3.1.1")
        self._speaks_5 = session.broker.address
        return connection
