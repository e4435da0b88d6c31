import socket

import pytest
from fastapi import Request
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from mgcontroller.config.http import HttpSettings
from mgcontroller.config.load import load_config
from mgcontroller.control.status import BatteryStatus, Status
from mgcontroller.errors import InputError
from mgcontroller.web import server
from mgcontroller.web.access import Access
from mgcontroller.web.metrics import StatusCollector


def test_it_follows_reloads_and_stops_with_a_request_half_sent(site):
    site.start(token="")
    assert "MGCTL_TOKEN" in site("POST", "replan").json()["error"]
    (site.config.parent / "token").write_text("new-token\n")
    http = '[http]\ntoken = { file = "token" }\nallowed_hosts = ["Farm.example"]\n'
    site.config.write_text(site.config.read_text() + http)
    site.until(lambda: site("POST", "replan", token="new-token", headers={"Host": "farm.example:80"}).ok)

    site.config.write_text("[broken")
    assert site.until(lambda: site("GET", "/healthz").status_code == 503)
    assert site("GET", "/healthz").json() == {"healthy": False}
    with socket.create_connection(("127.0.0.1", site.port)) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        assert "broken" in site.get("status")["problems"][0]
        site.stop()


def test_a_taken_port_is_an_error_only_if_it_was_chosen(site, monkeypatch, caplog):
    config = load_config(site.config)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr(server, "DEFAULT_LISTEN", address)
        with server.serving(lambda: config, "unused", None, "off"):
            assert not caplog.text
        with server.serving(lambda: config, "unused", None):
            assert "no HTTP API" in caplog.text
        with pytest.raises(InputError, match="cannot listen"), server.serving(lambda: config, "unused", None, address):
            pass


def test_off_loopback_all_but_health_needs_a_token(monkeypatch):
    access = Access("0.0.0.0", is_loopback=False)
    monkeypatch.delenv("MGCTL_TOKEN", raising=False)
    with pytest.raises(InputError, match="needs a token"):
        server._check_token(HttpSettings(), access)

    def refusal(path, *headers):
        scope = {"type": "http", "method": "GET", "path": path, "headers": [(b"host", b"192.0.2.1:80"), *headers]}
        return access.refuse(Request(scope), HttpSettings())

    monkeypatch.setenv("MGCTL_TOKEN", "right")
    assert refusal("/healthz") is None
    for path in ("/page/now", "/metrics", "/openapi.json", "/api/v1/status"):
        assert refusal(path).status_code == 401
        assert refusal(path, (b"authorization", b"Bearer right")) is None


def test_label_values_are_escaped():
    name = 'farm/a"b\\c\nd'
    status = Status(0, alive=True, batteries=[BatteryStatus(name, 0.5, 5, 10, "reading", 0, 0)])
    families = text_string_to_metric_families(generate_latest(StatusCollector(status)).decode())
    assert next(one for one in families if one.name == "mgctl_battery_soc").samples[0].labels == {"asset": name}
