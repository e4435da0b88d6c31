import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from mgcontroller.cli.backtest import _bills
from mgcontroller.cli.main import main
from mgcontroller.config.load import load_config
from mgcontroller.dispatch import batches
from mgcontroller.dispatch.solvers.base import SolverError
from mgcontroller.plant import stepping
from mgcontroller.studies.backtest import POLICIES, prepare, run_backtest, run_policy
from mgcontroller.timeline import format_utc

ORIGIN = 1_714_521_600  # 2024-05-01T00:00Z
HOURS = 9 * 24
START = 6 * 24 + 6
CONFIG = """
control = { step = "1h", horizon = "24h", solver = "highs" }
[series]
load = { file = "data.csv", column = "load", available = "measured", drivers = ["cold"] }
pv = { file = "data.csv", column = "pv", available = "measured" }
cold = { file = "data.csv", column = "cold", available = "measured" }
price = { file = "data.csv", column = "price", available = "13:00" }
[sites.farm]
grid = { import_price = "price", export_price = 0.01, demand_charge = 0.3 }
loads.house.power_kw = "load"
renewables.roof.available_kw = { series = "pv", scale = 2 }
[sites.farm.batteries.main]
capacity_kwh = 20
charge_kw = 8
discharge_kw = 8
charge_efficiency = 0.9
discharge_efficiency = 1
initial_soc = 0.5
"""


def at(hour):
    return ORIGIN + 3600 * hour


class Site:
    def __init__(self, folder):
        random, clock = np.random.default_rng(4), np.arange(HOURS) % 24
        cold = random.uniform(0, 3, HOURS)
        self.folder, self.text = folder, CONFIG
        self.data = {
            "load": 3 + cold + random.uniform(0, 1, HOURS),
            "pv": np.maximum(np.sin((clock - 6) * np.pi / 12), 0) * random.uniform(1, 4, HOURS),
            "cold": cold,
            "price": np.where(clock > 16, 0.4, 0.1) + random.uniform(0, 0.05, HOURS),
        }

    def write(self):
        rows = [
            ",".join([format_utc(at(hour)), *("" if np.isnan(value) else f"{value:.4f}" for value in values)])
            for hour, values in enumerate(zip(*self.data.values(), strict=True))
        ]
        (self.folder / "data.csv").write_text("\n".join([f"time,{','.join(self.data)}", *rows]) + "\n")
        (self.folder / "mgctl.toml").write_text(self.text)
        return self.folder / "mgctl.toml"

    def study(self, hours=12):
        config = load_config(self.write())
        return prepare(config, config.database_location, at(START), at(START + hours))

    def decisions(self):
        """One row a step, one column an asset."""
        return np.column_stack(list(run_policy(self.study(), "mpc").operation.commanded_kw.values()))

    def mgctl(self, *words, exit_code=0):
        result = CliRunner().invoke(main, ["-c", str(self.folder / "mgctl.toml"), *words], catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result

    def backtest(self, *words, first=START, end=START + 12, exit_code=0):
        self.write()
        span = ("--from", format_utc(at(first)), "--to", format_utc(at(end)))
        return self.mgctl("backtest", *span, *words, exit_code=exit_code)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.delenv("MGCTL_DB", raising=False)
    return Site(tmp_path)


@pytest.mark.parametrize(
    ("name", "changed_from", "gap", "first_informed"),
    [
        ("load", 5, [], 6),
        ("pv", 5, [], 6),
        ("cold", 5, [], None),
        ("price", 18, [], 7),  # tomorrow's prices, out at 13:00
        ("load", 5, [4], 6),
        ("load", 7, [3, 4, 5, 6], 8),
    ],
)
def test_values_not_yet_available_change_no_decision(site, name, changed_from, gap, first_informed):
    site.data[name][[START + hour for hour in gap]] = np.nan
    before = site.decisions()
    site.data[name][START + changed_from :] *= 10
    after = site.decisions()
    blind = first_informed or changed_from + 1
    np.testing.assert_array_equal(after[:blind], before[:blind])
    if first_informed:
        assert not np.allclose(after[blind:], before[blind:])


def test_the_controller_is_not_told_where_the_span_ends(site):
    short, long = (run_policy(site.study(hours), "mpc").operation.commanded_kw["farm/main"] for hours in (4, 12))
    np.testing.assert_array_equal(short, long[:4])


@pytest.mark.parametrize("tracking", ["true", "false"])
def test_it_decides_as_the_live_controller_does(site, tracking):
    site.text = CONFIG.replace("control = {", f"control = {{ tracking = {tracking},")
    commanded_kw = run_policy(site.study(8), "mpc").operation.commanded_kw
    for hour in range(8):
        live = site.mgctl("run", "--once", "--simulate", "--json", "--at", format_utc(at(START + hour)))
        for address, schedule in json.loads(live.stdout)["assets"].items():
            assert schedule["power_kw"][0] == pytest.approx(commanded_kw[address][hour], abs=1e-5), (hour, address)


def test_bills_are_for_what_the_plant_did(site):
    document = json.loads(site.backtest("--json", "--csv", str(site.folder / "steps.csv"), end=START + 24).stdout)
    rows = list(csv.DictReader((site.folder / "steps.csv").read_text().splitlines()))
    column = {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0] if key != "start"}
    assert document["steps"] == len(rows) == 24
    idle_kw = column["farm/house power_kw"] - column["farm/roof available_kw"]
    for policy, result in document["policies"].items():
        grid_kw = idle_kw - column[f"{policy} farm/main power_kw"] + column[f"{policy} farm/roof curtailed_kw"]
        cost = grid_kw.clip(0) @ column["farm/grid import_price"] + 0.01 * grid_kw.clip(None, 0).sum()
        assert result["cost"] == pytest.approx(cost + 0.3 * grid_kw.max())
        assert result["peak_kw"] == pytest.approx(grid_kw.max())
        assert result["cost"] >= document["policies"]["perfect"]["cost"] - 1e-4
    assert not np.allclose(column["mpc farm/grid commanded_kw"], column["mpc farm/grid power_kw"])
    idle, perfect = document["policies"]["no_storage"], document["policies"]["perfect"]
    assert (idle["captured_share"], idle["battery_cycles"]["farm/main"]) == (0, 0)
    assert (perfect["captured_share"], perfect["status"]) == (1, "optimal")
    assert perfect["leftover_kwh"]["farm/main"] == pytest.approx(0, abs=1e-6)
    error_kw = np.abs(column["mpc farm/house commanded_kw"] - column["farm/house power_kw"]).mean()
    assert document["forecast_errors"]["load"]["next_step_error"] == pytest.approx(error_kw)
    assert document["forecast_errors"]["price"]["next_step_error"] == 0
    assert not (site.folder / "mgctl.db").exists()


def test_without_storage_a_cheap_generator_still_runs(site):
    site.text += "[sites.farm.generators.gas]\nmax_kw = 50\nenergy_cost = 0.05\n"
    bill = run_policy(site.study(), "no_storage").bill
    assert bill.costs["import"] == pytest.approx(0, abs=1e-6)
    assert bill.costs["generator_energy"] > 0


def test_a_failed_solver_falls_back_on_the_last_plan_and_is_reported(site, monkeypatch):
    optimise = batches.optimise

    def only_the_first(problem, *arguments):
        if problem.timeline.start > at(START) or problem.timeline.count == 3:
            raise SolverError("it broke")
        return optimise(problem, *arguments)

    monkeypatch.setattr(batches, "optimise", only_the_first)
    site.text = CONFIG.replace('"measured"', '"always"')
    document = run_backtest(site.study(3), ["mpc", "perfect"]).to_dict()
    assert "the rest of the last good plan" in document["warnings"][0]
    assert document["policies"]["mpc"]["fallback_steps"] == 2
    assert document["policies"]["perfect"]["status"] == "fallback"
    assert ["it broke" in warning for warning in document["warnings"]][:2] == [True, True]
    assert ["is known in advance" in warning for warning in document["warnings"]][2:] == [True, True]


def test_an_unproven_optimum_is_reported_with_its_bound(site, monkeypatch):
    optimise = batches.optimise
    monkeypatch.setattr(batches, "optimise", lambda *given: replace(optimise(*given), status="feasible", excess_cost=2))
    backtest = run_backtest(site.study(3), ["rules", "no_storage", "perfect"])
    rules, *hindsight = backtest.to_dict()["policies"].values()
    assert rules["bound"] is None
    assert [one["cost"] - one["bound"] for one in hindsight] == pytest.approx([2, 2])
    [row] = [row for row in _bills(backtest).rows if row[0] == "optimum is at least"]
    assert row[2:] == [f"{one['bound']:.2f}" for one in hindsight]


def test_state_carries_across_stretches(site, monkeypatch):
    whole = run_policy(site.study(), "rules").bill
    monkeypatch.setattr(stepping, "_STRETCH_STEPS", 5)
    assert run_policy(site.study(), "rules").bill == whole


def test_studies_and_results_can_cross_processes(site):
    study = site.study(2)
    for policy in POLICIES:
        result = run_policy(pickle.loads(pickle.dumps(study)), policy)
        assert pickle.loads(pickle.dumps(result)).bill == run_policy(study, policy).bill


def test_gaps_are_closed_and_reported(site):
    site.data["price"][START + 2] = site.data["load"][START + 3 : START + 8] = np.nan
    output = site.backtest().stdout
    assert "1 filled and 0 estimated" in output
    assert "0 filled and 5 estimated" in output
    assert "possible saving captured" in output


@pytest.mark.parametrize(("first", "end"), [(-1, 5), (HOURS - 5, HOURS + 1), (HOURS + 50, HOURS + 60)])
def test_a_span_beyond_the_data_is_refused(site, first, end):
    assert "data.csv covers 2024-05-01 00:00" in site.backtest(first=first, end=end, exit_code=2).stderr


@pytest.mark.parametrize("name", ["data.csv", "missing/steps.csv"])
def test_a_bad_csv_path_is_refused(site, name):
    assert "--csv" in site.backtest("--csv", str(site.folder / name), exit_code=2).stderr
    assert (site.folder / "data.csv").read_text().startswith("time,load")


def test_no_share_is_captured_of_a_bill_that_is_low_because_load_goes_unserved(tmp_path):
    site = Site(tmp_path)
    diesel = "generators.diesel = { max_kw = 12, min_kw = 5, energy_cost = 0.3, running_cost = 9 }"
    site.text = CONFIG.replace('grid = { import_price = "price", export_price = 0.01, demand_charge = 0.3 }', diesel)
    site.write()
    config = load_config(tmp_path / "mgctl.toml")
    study = prepare(config, config.database_location, at(START), at(START + 24))
    found = run_backtest(study, ["no_storage", "perfect"])
    assert found.policies["no_storage"].bill.unserved_kwh > found.policies["perfect"].bill.unserved_kwh == 0
    assert found.costs["no_storage"] > found.costs["perfect"]
    assert found.captured_share("perfect") is None
