import pytest

from clearwell.errors import InputError
from clearwell_adapters.mqtt.address import PASSWORD_VARIABLE, Address, parse_address
from clearwell_adapters.mqtt.broker import open_broker
from clearwell_adapters.mqtt.settings import MqttSettings


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://broker.example", Address("broker.example", 1883, False)),
        ("mqtts://me@broker.example/", Address("broker.example", 8883, True, "me")),
        ("localhost:1884", Address("localhost", 1884, False)),
        ("tcp://[::1]:5", Address("::1", 5, False)),
    ],
)
def test_addresses(url, address):
    assert parse_address(url) == address


@pytest.mark.parametrize(
    "url",
    [
        "",
        "http://a",
        "mqtt://a:99999",
        "mqtt://a..b",
        "mqtt://me:hunter2@a",
        "mqtt://me:hunter2/x@a",
        "mqtt://[",
    ],
)
def test_a_bad_address_is_refused_and_not_repeated(url):
    with pytest.raises(InputError) as error:
        parse_address(url)
    assert "hunter2" not in str(error.value)


def test_a_password_comes_from_a_file_before_the_environment_and_is_not_shown(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from the environment")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf hunter2\r\n")
    assert open_broker(MqttSettings(username="me"), tmp_path.joinpath).password == "from the environment"
    settings = MqttSettings(username="me", password_file="$CREDENTIALS_DIRECTORY/secret")
    broker = open_broker(settings, tmp_path.joinpath)
    assert broker.password == " hunter2"
    assert "hunter2" not in repr(broker)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tls": {"ca_file": "ca.crt"}}, "is not encrypted"),
        ({"broker": "mqtts://localhost", "tls": {"ca_file": "absent"}}, "ca_file: .*absent"),
        ({"broker": "mqtts://localhost", "tls": {"cert_file": "junk"}}, "cert_file: .*junk"),
        ({"username": "me", "password_file": "absent"}, "password_file: .*absent"),
        ({"password_file": "junk"}, "no mqtt.username"),
    ],
)
def test_settings_that_cannot_work_are_named(tmp_path, settings, cause):
    (tmp_path / "junk").write_text("junk")
    with pytest.raises(InputError, match=cause):
        open_broker(MqttSettings.model_validate(settings), tmp_path.joinpath)
