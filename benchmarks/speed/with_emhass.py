"""EMHASS's `perform_optimization` for one site, with its model kept and its own default gap. It counts in watts."""

import asyncio
import json
import logging
import tempfile
import time
from pathlib import Path

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

from benchmarks.speed import depot

SETTINGS = {
    "optimization_time_step": round(60 * depot.STEP_HOURS),
    "number_of_deferrable_loads": 0,
    "set_use_pv": True,
    "compute_curtailment": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_nominal_energy_capacity": 1000 * depot.CAPACITY_KWH,
    "battery_charge_power_max": 1000 * depot.BATTERY_KW,
    "battery_discharge_power_max": 1000 * depot.BATTERY_KW,
    "battery_charge_efficiency": depot.EFFICIENCY,
    "battery_discharge_efficiency": depot.EFFICIENCY,
    "battery_minimum_state_of_charge": 0,
    "battery_maximum_state_of_charge": 1,
    "battery_target_state_of_charge": depot.SOC,
    "maximum_power_from_grid": 1000 * depot.GRID_KW,
    "maximum_power_to_grid": 1000 * depot.GRID_KW,
}


def prepare(case: depot.Case, folder: Path) -> depot.Solve:
    log = logging.getLogger("emhass")
    log.setLevel(logging.ERROR)
    package = Path(emhass.__file__).parent
    defaults = package / "data" / "config_defaults.json"
    paths = {
        "root_path": package,
        "data_path": folder,
        "defaults_path": defaults,
        "associations_path": package / "data" / "associations.csv",
    }
    location = {"time_zone": "UTC", "Latitude": 0, "Longitude": 0, "Altitude": 0}
    parameters = asyncio.run(utils.build_params(paths, location, json.loads(defaults.read_text()) | SETTINGS, log))
    sections = utils.get_yaml_parse(json.dumps(parameters, default=str), log)
    model = Optimization(*sections, "buy", "sell", "profit", paths, log, num_timesteps=case.steps)

    def solve(window: pd.DataFrame, sites: int) -> tuple[float, float]:
        prices = pd.DataFrame({"buy": window.spot + depot.IMPORT_MARKUP, "sell": window.spot})
        arrays = [column.to_numpy() for column in (1000 * window.pv0, 1000 * window.load0, prices.buy, prices.sell)]
        began = time.perf_counter()
        result = model.perform_optimization(prices, *arrays, soc_init=depot.SOC, soc_final=depot.SOC)
        return time.perf_counter() - began, -float(result.cost_profit.sum())

    return solve


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        depot.serve(lambda case: prepare(case, Path(scratch)))
