"""Size again for each of several values of one price."""

from dataclasses import dataclass, replace
from functools import partial

from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.errors import InputError
from mgcontroller.execution.base import Progress
from mgcontroller.execution.workers import Job, run_all
from mgcontroller.settings.quantity import AnyQuantity, multiplied
from mgcontroller.settings.table import LARGEST_NUMBER, suggestion
from mgcontroller.studies.backtest import Study
from mgcontroller.studies.sizing.design import with_settings
from mgcontroller.studies.sizing.results import Sizing
from mgcontroller.studies.sizing.search import SEARCH_SECONDS, size, sizing_settings

_QUOTE_KEYS = ("capex", "upkeep")
_MAY_BE_NEGATIVE = ("import_price", "export_price", "retail_price", "energy_cost")


@dataclass(frozen=True)
class Sweep:
    """`owner` is an address, or the name of a size. The values replace the setting, or multiply it."""

    owner: str
    key: str
    multiplies: bool
    values: tuple[float, ...]

    @property
    def label(self) -> str:
        return f"{self.owner}.{self.key}{' times' * self.multiplies}"

    def applied(self, configured: AnyQuantity, value: float) -> AnyQuantity:
        return multiplied(configured, value) if self.multiplies else value


def parse_sweep(text: str, study: Study) -> Sweep:
    """Read `ADDRESS.KEY=1,2,3`, or `ADDRESS.KEY*=0.5,2`."""
    target, _, listed = text.rpartition("=")
    name = target.removesuffix("*").strip()
    try:
        values = tuple(float(part) for part in listed.split(","))
    except ValueError:
        values = ()
    if not name or not values or not all(abs(value) <= LARGEST_NUMBER for value in values):
        raise InputError(f'--sweep {text}: write a setting and numbers, like "home/pv.capex=400,600,800"')
    quotes = sizing_settings(study).assets
    sizes = [*quotes, *(f"{address}/power" for address, quote in quotes.items() if quote.power)]
    known = [f"{owner}.{key}" for owner in sizes for key in _QUOTE_KEYS] + _prices(study.config.network)
    if name not in known:
        raise InputError(f'--sweep: "{name}" is not a configured price or cost{suggestion(name, known)}')
    owner, _, key = name.rpartition(".")
    if min(values) < 0 and key not in _MAY_BE_NEGATIVE:
        raise InputError(f"--sweep: {name} must not be negative")
    return Sweep(owner, key, target.endswith("*"), values)


def _prices(network: Network) -> list[str]:
    return [
        f"{asset.address}.{key}"
        for asset in network
        for key in type(asset).model_fields
        if key.endswith(("_price", "_cost", "fee", "demand_charge")) and getattr(asset, key) is not None
    ]


def size_each(study: Study, sweep: Sweep, seconds: float = SEARCH_SECONDS) -> tuple[dict[float, Sizing], list[str]]:
    """Return the sizing at each value, and what went wrong with the workers."""
    values, sent = list(dict.fromkeys(sweep.values)), study.without_sources()
    jobs = [Job(partial(_size_as_task, sent, sweep, value, seconds)) for value in values]
    sizings, troubles = run_all(study.config.execution, jobs, is_heavy=study.is_heavy)
    return dict(zip(values, sizings, strict=True)), troubles


def _size_as_task(study: Study, sweep: Sweep, value: float, seconds: float, _: Progress) -> Sizing:
    return size_at(study, sweep, value, seconds)


def size_at(study: Study, sweep: Sweep, value: float, seconds: float = SEARCH_SECONDS) -> Sizing:
    """Size one point. It shares nothing with the others, so it may run in another process."""
    config, truth = study.config, study.truth
    if sweep.key in _QUOTE_KEYS:
        settings = sizing_settings(study)
        address = sweep.owner if sweep.owner in settings.assets else sweep.owner.removesuffix("/power")
        quote = settings.assets[address]
        if quote.power and address != sweep.owner:
            power = quote.power.changed(**{sweep.key: sweep.applied(getattr(quote.power, sweep.key), value)})
            quote = quote.changed(power=power)
        else:
            quote = quote.changed(**{sweep.key: sweep.applied(getattr(quote, sweep.key), value)})
        config = config.changed(sizing=settings.changed(assets=settings.assets | {address: quote}))
    else:
        price = sweep.applied(getattr(config.network.assets[sweep.owner], sweep.key), value)
        network = with_settings(config.network, {sweep.owner: {sweep.key: price}})
        config = config.changed(network=network)
        truth = replace(truth, problem=Problem.from_series(network, truth.problem.timeline, truth.series, {}))
    return size(replace(study, config=config, truth=truth), seconds)
