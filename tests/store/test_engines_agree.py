"""An operator's commands and the page's reads give the same answers on PostgreSQL as on SQLite."""

import re

import requests

from mgcontroller.config.load import load_config
from mgcontroller.web.server import serving
from tests.servers import LOOPBACK, free_port

DAY = "--from 2024-05-01 --to 2024-05-02"
COMMANDS = [
    "override list",
    "run --once --simulate --at 2024-05-01T00:00 --json",
    "state set farm/main --soc 0.3 --at 2024-05-01T00:50",
    "run --once --simulate --at 2024-05-01T01:00 --json",
    "override hold farm/main --for 1h --note 100% --at 2024-05-01T01:10",
    "run --once --simulate --at 2024-05-01T01:10 --json",
    "override clear --all --at 2024-05-01T01:20",
    "run --once --simulate --at 2024-05-01T02:00 --json",
    "run --once --simulate --at 2024-05-01T03:00 --json",
    "override list --all --json",
    "status --at 2024-05-01T03:05 --json",
    "plan --at 2024-05-01T04:00 --json",
    f"history {DAY} --json",
    f"report {DAY} --json",
    "runs list --json",
    "explain 3 --json",
    "replay 3 --json",
    "series list --json",
    "series show house --json",
    "db upgrade",
]
PAGES = ["history", "totals", "runs", "history.csv"]


def steady(text):
    return re.sub(r'"\w*solve_seconds": [\d.e-]+', "", text)


def session(mgctl, location):
    answers = [mgctl(line, env={"MGCTL_DB": location}).stdout for line in COMMANDS]
    config = load_config(mgctl.config)
    with serving(lambda: config, location, None, f"{LOOPBACK}:{free_port()}") as url:
        for page in PAGES:
            reply = requests.get(f"{url}/page/{page}?from=2024-05-01&to=2024-05-02", timeout=30)
            assert reply.ok, reply.text
            answers.append(reply.text)
    answers.append(mgctl("db prune --at 2030-01-01 --json", env={"MGCTL_DB": location}).stdout)
    return map(steady, answers)


def test_the_engines_agree(mgctl, postgres):
    mgctl.add(
        "[sites.farm.renewables.roof]\navailable_kw = 'sun'\n[series.sun]\nfile = 'house.csv'\navailable = 'measured'\n"
        "[sites.farm.generators.spare]\nmax_kw = 5\nenergy_cost = 0.9\nmust_run = true\n"
        "[sites.farm.fuel_tank]\ncapacity_litres = 900\n[sites.farm.spinning_reserve]\nload_share = 0.1\n"
        "[retention]\nruns = '100d'\nmeasurements = '100d'\n"
    )
    on_file, on_server = session(mgctl, str(mgctl.database)), session(mgctl, postgres.new_database())
    for asked, expected, found in zip([*COMMANDS, *PAGES, "prune"], on_file, on_server, strict=True):
        assert found == expected, asked


def test_the_password_stays_in_the_configuration(mgctl, postgres):
    url = postgres.new_database()
    mgctl.edit("timezone", f'database = "{url}"\ntimezone')
    said = mgctl("--debug run --once --at 2024-05-01T00:00").output
    said += mgctl("db backup", 2).output
    assert "pg_dump" in said
    said += mgctl("runs list", 1, {"MGCTL_DB": f"{url}-absent"}).output
    # A broken file still leads to the database.
    mgctl.add("[broken")
    said += mgctl("run --once --at 2024-05-01T01:00", 2).output
    mgctl.edit("[broken", "")
    assert len(mgctl.json("runs list")) == 2
    assert postgres.PASSWORD not in said
    assert [file for file in mgctl.folder.iterdir() if postgres.PASSWORD in file.read_text()] == [mgctl.config]
