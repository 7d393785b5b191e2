import http.client
import socket

import pytest

from clearwell.errors import InputError
from clearwell_adapters.web import server as web


@pytest.mark.parametrize(
    ("listen", "address"),
    [("80", ("127.0.0.1", 80)), (":80", ("127.0.0.1", 80)), ("[::1]:80", ("::1", 80)), ("a:0", ("a", 0))],
)
def test_a_port_alone_is_on_loopback(listen, address):
    assert web.parse_listen(listen) == address
    assert web.parse_listen(web.DEFAULT_LISTEN)[0] == "127.0.0.1"


@pytest.mark.parametrize("listen", ["localhost", "a:65536", "a:-1", "http://a:80"])
def test_what_is_no_address(listen):
    with pytest.raises(InputError, match="HOST:PORT"):
        web.parse_listen(listen)


def test_a_busy_port_is_an_error_only_if_it_was_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match="in use"):
            web.open_server(listen, {})
        monkeypatch.setattr(web, "DEFAULT_LISTEN", listen)
        assert web.open_server(None, {}) is None


def test_routes_and_their_failures():
    def fail(request):
        raise {"input": InputError("no such plan"), "busy": TimeoutError()}.get(
            request.query["how"], KeyError()
        )

    server = web.open_server("0", {("POST", "/echo"): lambda r: web.Response(r.body), ("GET", "/fail"): fail})

    def ask(method, path, body=None, headers=()):
        connection = http.client.HTTPConnection(*server.server_address)
        connection.request(method, path, body, dict(headers))
        with connection.getresponse() as response:
            return response.status, response.read()

    try:
        assert ask("GET", "/fail?how=input") == (400, b"no such plan\n")
        assert [ask("GET", path)[0] for path in ("/fail?how=busy", "/fail?how=bug", "/echo", "/")] == [
            *(503, 500, 405, 404)
        ]
        assert ask("POST", "/echo", headers={"Content-Length": "1000000000"})[0] == 413
        for _ in range(2 * web.MAX_CONNECTIONS):
            assert ask("POST", "/echo", b"hello") == (200, b"hello")
    finally:
        server.close()
