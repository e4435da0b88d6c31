import gzip
import json
import logging
import threading
import time

import pytest
from click.testing import CliRunner

from mgcontroller.cli.main import main
from mgcontroller.config.load import load_config, parse_config
from mgcontroller.control.cycle import Cycle
from mgcontroller.control.status import read_status
from mgcontroller.daemon.fetching import Fetcher
from mgcontroller.daemon.service import Daemon
from mgcontroller.sources.providers.http import Client, FetchError
from mgcontroller.store.database import Database
from tests.servers import wait_until

NOW = 1714521600  # 2024-05-01T00:00Z
SITE = """
[control]
step = "1h"
horizon = "4h"
[series.spot]
provider = "awattar"
url = "{url}"
[sites.farm.grid]
import_price = "spot"
[sites.farm.loads.house]
power_kw = 2
"""


def prices(now):
    starts = range(now // 3600 * 3600 - 86400, now + 86400, 3600)
    rows = [{"start_timestamp": s * 1000, "end_timestamp": (s + 3600) * 1000, "marketprice": 100} for s in starts]
    return {"data": rows}


@pytest.fixture
def calls_after(service, tmp_path):
    """Fetch what is due as a new process would, and return the number of requests so far."""

    def run(seconds, names=None, **table):
        one = {"provider": "awattar", "url": service.url} | table
        with Database(str(tmp_path / "mgctl.db")) as db:
            Fetcher(db, lambda: NOW + seconds).run(parse_config({"series": {"a": one, "b": one}}), names)
        return len(service.requests)

    return run


@pytest.fixture
def site(service, tmp_path):
    path = tmp_path / "mgctl.toml"
    path.write_text(SITE.format(url=service.url))
    return path


def test_like_series_share_a_request_and_history_is_asked_for_once(service, calls_after):
    service.reply(prices(NOW))
    assert [calls_after(seconds) for seconds in (0, 1799, 1800)] == [1, 1, 2]
    assert [(NOW - int(one.query["start"]) // 1000) // 86400 for one in service.requests] == [28, 1]


@pytest.mark.parametrize(("body", "status", "wait"), [("", 503, 60), ({"data": []}, 200, 60), ("", 403, 3600)])
def test_failures_back_off(service, calls_after, body, status, wait):
    service.reply(body, status)
    times = 0, wait - 1, wait, 3 * wait - 1, 3 * wait
    assert [calls_after(seconds, calls_per_hour=100) for seconds in times] == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("header", ["7200", "Wed, 01 May 2024 02:00:00 GMT"])
def test_retry_after_holds_back_even_a_manual_fetch(service, calls_after, header):
    service.reply("", 429, {"Retry-After": header})
    assert [calls_after(seconds, ["a"]) for seconds in (0, 7199, 7200)] == [1, 1, 2]


def test_a_quota_outlives_the_process(service, calls_after):
    service.reply(prices(NOW))
    assert [calls_after(seconds, ["a"], calls_per_day=2) for seconds in (0, 1, 2, 86400)] == [1, 2, 2, 3]


def test_an_echoed_key_reaches_neither_log_nor_database(service, calls_after, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TOKEN", "very-secret")
    caplog.set_level(logging.DEBUG, "urllib3")
    service.reply("unknown token very-secret", 401)
    calls_after(0, provider="entsoe", zone="NL", key={"env": "TOKEN"})
    assert "unknown token ***" in caplog.text and "very-secret" not in caplog.text
    assert not any(b"very-secret" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_redirect_takes_no_key_to_another_host(service, other_service):
    service.reply("", 302, {"Location": f"{other_service.url}/?key=very-secret"})
    service.reply("", 302, {"Location": other_service.url})
    other_service.reply("fine")
    client = Client(NOW)
    client.hide_keys_in(f"{service.url}/?key=very-secret")
    with pytest.raises(FetchError, match="another host"):
        client.get(service.url)
    assert client.get(service.url, headers={"X-Key": "very-secret"}).text == "fine"
    assert [one.headers["X-Key"] for one in other_service.requests] == [None]


@pytest.mark.parametrize("opening", [b"HTTP/1.0 200 OK\r\nSlow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_trickle_is_cut_off(service, opening):
    ended = threading.Event()

    def trickle(handler):
        try:
            handler.wfile.write(opening)
            while not service.closing.wait(0.02):
                handler.wfile.write(b"x")
        finally:
            ended.set()

    service.reply(trickle)
    with pytest.raises(FetchError, match="timed out"):
        Client(NOW, timeout_seconds=0.5).get(service.url)
    assert ended.wait(5)


def test_size_is_capped_after_unpacking(service):
    service.reply(gzip.compress(bytes(17 * 2**20), 1), headers={"Content-Encoding": "gzip"})
    with pytest.raises(FetchError, match="larger than"):
        Client(NOW).get(service.url)


def test_the_commands_of_a_cron_user(service, site):
    def mgctl(line):
        return CliRunner().invoke(main, ["-c", str(site), *line.split()], catch_exceptions=False)

    service.reply(prices(int(time.time())))
    service.reply("down", 503)
    assert all("mgctl fetch" in mgctl(line).output for line in ("plan", "check")) and not service.requests
    assert json.loads(mgctl("run --once --json").stdout)["cost"] == pytest.approx(0.8)
    assert mgctl("fetch spot").exit_code == 1
    assert json.loads(mgctl("plan --json").stdout)["cost"] == pytest.approx(0.8)
    (spot,) = json.loads(mgctl("status --json").stdout)["providers"]
    assert spot["error"] == "HTTP 503: down" and spot["issued_at"] and spot["end"]


def test_the_daemon_commands_while_a_service_is_slow_and_plans_again_when_it_answers(service, site, monkeypatch):
    monkeypatch.setattr("mgcontroller.daemon.service._FIRST_FETCH_WAIT_SECONDS", 0.1)
    answer, config = threading.Event(), load_config(site)

    def slow(handler):
        answer.wait(20)
        handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(prices(int(time.time()))).encode())

    def comes(wanted):
        return wait_until(lambda: (run := read_status(config, db, int(time.time())).run) and run.status == wanted)

    service.reply(slow)
    with Database(config.database_location) as db:
        daemon = Daemon(Cycle(config, db))
        thread = threading.Thread(target=daemon.run)
        thread.start()
        try:
            assert comes("fallback")
            answer.set()
            assert comes("optimal")
        finally:
            daemon.stop()
            thread.join()


def test_energi_data_service_is_asked_once_a_minute_whatever_the_quota(service, calls_after):
    service.reply({"records": []})
    table = {"provider": "energi-data-service", "zone": "DK1", "calls_per_hour": 100}
    assert [calls_after(seconds, ["a"], **table) for seconds in (0, 59, 60)] == [1, 1, 2]
