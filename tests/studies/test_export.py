import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mgcontroller.config.load import load_config
from mgcontroller.control.preview import preview_plan
from mgcontroller.dispatch.planner import Planner
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.studies.export.gboml_graph import to_gboml
from mgcontroller.studies.export.header import describe
from mgcontroller.studies.export.listing import list_problem
from mgcontroller.studies.export.lp_and_mps import to_lp, to_mps
from mgcontroller.studies.export.names import Names
from mgcontroller.timeline import parse_instant
from tests.dispatch.builders import battery, home, make_config, make_problem
from tests.dispatch.random_networks import random_network
from tests.studies.export_readers import optima

SEEDS = range(int(os.environ.get("MGCTL_TEST_SEEDS", "12")))


def listed(problem, seconds=60):
    return list_problem(problem, create_solver("highs"), seconds)


def assert_optimum(listing, folder, expected, currency="EUR"):
    for suffix, write in {"lp": to_lp, "mps": to_mps, "gboml": to_gboml}.items():
        path = folder / f"problem.{suffix}"
        path.write_text(write(listing, describe(listing, currency, 0.0, "optimal")), encoding="ascii")
        for found in optima(path):
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-3), suffix


@pytest.mark.parametrize("seed", SEEDS)
def test_every_reader_finds_the_plans_cost(seed, tmp_path):
    problem = make_problem(**random_network(seed))
    assert_optimum(listed(problem), tmp_path, Planner(make_config({}).control).plan(problem).cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_reader_finds_the_quoted_optimum_of_an_awkward_network(seed, tmp_path):
    listing = listed(make_problem(**random_network(seed, awkward=True)))
    assert_optimum(listing, tmp_path, listing.optimum)


def test_scenarios_are_exported(tmp_path):
    problem = make_problem(home(2, {"import_price": 0.3}, batteries={"store": battery(initial_soc=0.5)}))
    house = replace(problem.conditions["home/house"], scenarios={"power_kw": np.array([[1.0] * 4, [6.0] * 4])})
    listing = listed(replace(problem, conditions={**problem.conditions, "home/house": house}))
    assert "scenario1_home_store" in listing.owners.values()
    assert_optimum(listing, tmp_path, listing.optimum)


def test_a_window_of_a_flexible_load_is_indexed_too(tmp_path):
    config = load_config(Path(__file__).parents[2] / "examples" / "flexible-home" / "mgctl.toml")
    now = parse_instant("2025-06-10T14:00", config.timezone)
    listing = listed(preview_plan(config, str(tmp_path / "none.db"), now, None).problem)
    assert "_progress_3:" not in to_gboml(listing, [])
    assert_optimum(listing, tmp_path, listing.optimum)


def test_any_names_and_text_give_valid_files(tmp_path):
    site = {"grid": {"import_price": 0.5}, "loads": {name: {"power_kw": 1} for name in ["a-b", "a_b", "A_b"]}}
    names = ["min", "t", "1st", "inflow", "e1", "Süd", "Sud", "北", "南", "my site", "objective", "x" * 60]
    listing = listed(make_problem(dict.fromkeys(names, site), steps=2))
    assert_optimum(listing, tmp_path, 3.0 * len(names), currency="€\nEnd\r#NODE *\\ \u2028ENDATA")


def test_names_are_readable_and_unique():
    names = Names()
    made = [names.new(text) for text in ["Süd/pv", "sud pv", "sud_pv_2", "sum", "2nd", "北"]]
    assert made == ["Sud_pv", "sud_pv_2", "sud_pv_2_2", "_sum", "_2nd", "unnamed"]


def test_a_problem_that_we_could_not_solve_is_still_exported(tmp_path):
    listing = listed(make_problem(home(2, {"import_price": 0.5})), seconds=0)
    assert listing.optimum is None
    assert "all goals are hard" in listing.notes[0]
    assert_optimum(listing, tmp_path, 4.0)


def test_gboml_has_no_more_equations_for_a_longer_horizon():
    def text(steps):
        site = home("load", {"import_price": 0.3, "demand_charge": 1}, batteries={"store": battery()})
        return to_gboml(listed(make_problem(site, series={"load": np.arange(steps) % 5})), [])

    assert text(12).count(";") == text(48).count(";")
    assert "#NODE home_store\n" in text(12)
    assert "#HYPEREDGE home_balance\n" in text(12)
