"""Small problems written as configuration documents."""

from dataclasses import replace

import numpy as np

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import Setpoint
from mgcontroller.config.load import parse_config
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.timeline import parse_instant

SOLVERS = ["cbc", "highs"]


def make_config(sites, *, links=None, series=(), steps=None, step_minutes=60, **top):
    steps = steps or max((len(values) for values in dict(series).values()), default=4)
    control = {"step": f"{step_minutes}min", "horizon": f"{step_minutes * steps}min"} | top.pop("control", {})
    names = {name: {} for name in series}
    return parse_config({"control": control, "sites": sites, "links": links or {}, "series": names} | top)


def make_problem(sites, *, series=None, states=None, at="2025-03-03T00:00", **settings):
    config = make_config(sites, series=series or {}, **settings)
    arrays = {name: np.array(values, dtype=float) for name, values in (series or {}).items()}
    return Problem.from_series(config.network, config.horizon(parse_instant(at, config.timezone)), arrays, states or {})


def solve(sites, *, solver="cbc", **settings):
    return optimise(make_problem(sites, **settings), create_solver(solver), 60)


def battery(capacity_kwh=10, power_kw=5, initial_soc=0.0, **settings):
    """A lossless battery whose leftover energy is worth nothing, unless the settings say otherwise."""
    return {
        "capacity_kwh": capacity_kwh,
        "charge_kw": power_kw,
        "discharge_kw": power_kw,
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "initial_soc": initial_soc,
        "final_soc": "free",
    } | settings


def power(plan, address):
    return plan.assets[address]["power_kw"].round(5).tolist()


def with_inputs(problem, address, **inputs):
    own = problem.conditions[address]
    arrays = {key: np.array(values, dtype=float) for key, values in inputs.items()}
    return replace(problem, conditions={**problem.conditions, address: replace(own, inputs={**own.inputs, **arrays})})


def home(load_kw, grid=None, **tables):
    return {"home": {"loads": {"house": {"power_kw": load_kw}}} | ({"grid": grid} if grid else {}) | tables}


def setpoint_of(address, start, seconds, power_kw, details=None):
    return Setpoint.from_dict(address, start, seconds, {"power_kw": power_kw, **(details or {})})
