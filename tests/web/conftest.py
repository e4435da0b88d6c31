import os
import re
import subprocess
import sys
import time

import pytest
import requests

TOKEN = "a-token-for-tests"
CONFIG = """
[control]
step = "1h"
horizon = "4h"
[series.spot]
[series.house]
available = "measured"
[sites.farm.grid]
import_price = 0.3
[sites.farm.loads.house]
power_kw = 2
[sites.farm.batteries.main]
capacity_kwh = 10
charge_kw = 2
discharge_kw = 2
initial_soc = 0.5
"""


class Site:
    """A real `mgctl run`, and a client of it."""

    def __init__(self, folder):
        self.config, self.log, self.process = folder / "mgctl.toml", folder / "log", None
        self.config.write_text(CONFIG)
        self.session = requests.Session()
        self.session.trust_env = False

    def start(self, listen="127.0.0.1:0", token=TOKEN):
        command = [sys.executable, "-m", "mgcontroller", "-c", self.config, "run", "--listen", listen]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, stderr=log, env=os.environ | {"MGCTL_TOKEN": token, "MGCTL_DB": ""}
            )
        self.port = int(self.until(lambda: re.search(r"serving http://\S+:(\d+)", self.log.read_text()))[1])
        self.until(lambda: self("GET", "/healthz").ok)
        return self

    def __call__(self, method, path, json=None, token=TOKEN, headers=None, **options):
        url = f"http://127.0.0.1:{self.port}{path if path.startswith('/') else f'/api/v1/{path}'}"
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {})
        return self.session.request(method, url, json=json, headers=headers, timeout=40, **options)

    def get(self, path):
        response = self("GET", path, token=None)
        assert response.status_code == 200, response.text
        return response.json()

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not (result := condition()):
            assert time.monotonic() < deadline and self.process.poll() is None, self.log.read_text()
            time.sleep(0.05)
        return result

    def stop(self):
        if self.process:
            self.process.terminate()
            try:
                assert self.process.wait(20) == 0
            finally:
                self.process.kill()
            assert "Traceback" not in self.log.read_text()
            assert TOKEN not in self.log.read_text()


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    try:
        yield site.start()
    finally:
        site.stop()


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.stop()
