"""Reaches the broker on a thread of its own, since a name lookup or a handshake can take many seconds."""

import threading
from collections.abc import Callable

import structlog

from clearwell_adapters.mqtt.connection import Connection, Session

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 2.0  # short: a broker that forgot our session drops readings until we are back

log = structlog.get_logger()


def dial(session: Callable[[], Session], connected: Callable[[Connection], None], stop: threading.Event,
         wait_s: float = 0.0) -> None:  # fmt: skip
    """Keep trying until one connection is made, or `stop` is set."""

    def keep_trying() -> None:
        pause_s, last_cause = wait_s, ""
        while not stop.wait(pause_s):
            wanted = session()
            try:
                return connected(_connect(wanted))
            except (OSError, ValueError) as error:
                if str(error) != last_cause:
                    log.warning("broker_unreachable", broker=str(wanted.broker.address), cause=str(error))
                pause_s, last_cause = min(max(2 * pause_s, FIRST_PAUSE_S), LONGEST_PAUSE_S), str(error)

    threading.Thread(target=keep_trying, name="dialler", daemon=True).start()


def _connect(session: Session) -> Connection:
    if session.broker.protocol != "auto":
        return Connection(session, session.broker.protocol)
    try:
        return Connection(session, "5")
    except ConnectionAbortedError:
        return Connection(session, "3.1.1")
