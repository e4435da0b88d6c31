"""A house with a battery, for tests of drivers."""

import tomllib

from mgcontroller.config.load import parse_config

SITE = """
[control]
step = "1h"
horizon = "4h"
[sites.home.grid]
import_price = 0.3
[sites.home.loads.house]
power_kw = 2
[sites.home.batteries.main]
capacity_kwh = 10
charge_kw = 3
discharge_kw = 3
initial_soc = 0.5
"""
FUEL = """
[sites.home.generators.diesel]
max_kw = 5
energy_cost = 0.5
[sites.home.fuel_tank]
capacity_litres = 500
"""


def load_site(tables):
    return parse_config(tomllib.loads(SITE + tables))


def values(samples):
    return {(sample.asset, sample.quantity): round(sample.value, 6) for sample in samples}
