"""A broker's URL. Its errors never repeat the URL, which may hold a password."""

from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from clearwell.errors import InputError

USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}
PASSWORD_VARIABLE = "CLEARWELL_MQTT_PASSWORD"


class Address(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_address(url: str) -> Address:
    shape = "the broker must be written mqtt://HOST[:PORT] or mqtts://HOST[:PORT]"
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = parts.port
        host = (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise InputError(f"{shape}, with a host name and a port from 1 to 65535") from None
    if parts.password is not None:
        raise InputError(
            "a password in the broker's URL would show in the process list; "
            f"put it in mqtt.password_file or {PASSWORD_VARIABLE}"
        )
    if parts.scheme not in USES_TLS or not host or port == 0 or parts.path.strip("/") or parts.query:
        raise InputError(shape)
    tls = USES_TLS[parts.scheme]
    username = unquote(parts.username) if parts.username else None
    return Address(host, port or (8883 if tls else 1883), tls, username)
