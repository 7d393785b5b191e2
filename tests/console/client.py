"""The JSON API, as a script would use it."""

import http.client
import json
from typing import NamedTuple


class Answer(NamedTuple):
    status: int
    body: object
    headers: http.client.HTTPMessage


def ask(daemon, path, fields=None, token=None, headers=()):
    """A GET, or with `fields` a POST. A path that starts with no slash is below the API's root."""
    sent = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    body = fields if fields is None or isinstance(fields, bytes) else json.dumps(fields)
    target = path if path.startswith("/") else f"/api/v1/{path}"
    connection = http.client.HTTPConnection("127.0.0.1", daemon.port, timeout=180)
    try:
        connection.request("GET" if body is None else "POST", target, body, sent | dict(headers))
        response = connection.getresponse()
        data = response.read()
    finally:
        connection.close()
    is_json = response.headers.get_content_type() == "application/json"
    return Answer(response.status, json.loads(data) if is_json else data.decode(), response.headers)


def address(daemon, token=None):
    return f"http://127.0.0.1:{daemon.port}/" + (f"#token={token}" if token else "")
