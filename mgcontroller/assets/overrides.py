"""An operator's time-limited orders and the faults that were found, and how they become inputs that assets honour."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

import numpy as np

from mgcontroller.assets.base import Asset, Role
from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.faults import FAULT_INPUTS, FAULTS, UNTRIED, FaultKind, describe_fault
from mgcontroller.assets.kinds import site_kinds
from mgcontroller.assets.link import Link
from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.errors import InputError
from mgcontroller.limits import NOTE_CHARACTERS, OVERRIDE_DAYS
from mgcontroller.settings.table import LARGEST_NUMBER, suggestion
from mgcontroller.settings.tariff import Band, Tariff
from mgcontroller.timeline import DAY_SECONDS, Timeline, format_local, format_utc
from mgcontroller.wording import significant

Kind = Literal[
    "hold",
    "force",
    "reserve",
    "out",
    "shutdown",
    "return",
    "cap_charge",
    "cap_discharge",
    "import_price",
    "export_price",
]

KINDS = get_args(Kind)
# These command nothing: they tell the forecast about a load.
ANNOUNCEMENTS = ("shutdown", "return")
# These command nothing either: they replace a grid's price, as for a paid hour.
PRICES = ("import_price", "export_price")
_CAPS = {"cap_charge": "charge_cap_kw", "cap_discharge": "discharge_cap_kw"}
_ORDERS = {"hold": "hold", "shutdown": "shut down", "return": "back in use"}


@dataclass(frozen=True)
class Override:
    """Holds in every step that `start` to `end` touches, and a price for its share of each.

    A fault holds in every step until it is cleared, but from `end` on the asset is tried again. Its `note` is the
    evidence. `id` and `created_at` are set once it is stored.
    """

    asset: str
    kind: Kind | FaultKind
    start: int
    end: int
    power_kw: float | None = None
    soc: float | None = None
    note: str = ""
    id: int | None = None
    created_at: int | None = None
    cleared_at: int | None = None
    price: float | None = None

    @property
    def is_fault(self) -> bool:
        return self.kind in FAULTS

    @property
    def noun(self) -> str:
        return "fault" if self.is_fault else "override"

    @property
    def order(self) -> str:
        if self.is_fault:
            return describe_fault(self.kind, self.power_kw)
        if self.price is not None:
            return (
                f"{'imports cost' if self.kind == 'import_price' else 'exports earn'} {significant(self.price)} a kWh"
            )
        if self.power_kw is not None and self.kind in _CAPS:
            return f"{self.kind.removeprefix('cap_')} at no more than {significant(self.power_kw)} kW"
        if self.power_kw is not None:
            return f"{'charge' if self.power_kw < 0 else 'discharge'} at {significant(abs(self.power_kw))} kW"
        if self.soc is not None:
            return f"keep {significant(100 * self.soc)}% in reserve"
        return _ORDERS.get(self.kind, "out of service")

    def meets(self, timeline: Timeline) -> bool:
        return self.cleared_at is None and self.start < timeline.end and (self.end > timeline.start or self.is_fault)

    def describe(self, zone: ZoneInfo) -> str:
        if self.is_fault:
            retry = f"; it is tried again from {format_local(self.end, zone)}" * (self.kind not in UNTRIED)
            return f"{self.asset}: {self.order} since {format_local(self.start, zone)} ({self.note}){retry}"
        span = f"from {format_local(self.start, zone)} until {format_local(self.end, zone)}"
        return f"{self.asset}: {self.order} {span}" + (f" ({self.note})" if self.note else "")

    def to_dict(self) -> dict[str, Any]:
        record = asdict(self)
        times = ("start", "end", "created_at", "cleared_at")
        return record | {key: format_utc(record[key]) for key in times if record[key] is not None}


def apply_overrides(problem: Problem, overrides: Iterable[Override]) -> Problem:
    """Return the problem with the overrides as inputs. The last hold, force or price wins, and the tightest limit."""
    timeline = problem.timeline
    changed: dict[str, Conditions] = {}
    events: dict[tuple[str, str], list[Override]] = {}
    faults: dict[str, list[Override]] = {}
    for override in overrides:
        asset = problem.network.assets.get(override.asset)
        if asset and override.is_fault:
            faults.setdefault(asset.address, []).append(override)
        # The configuration may have changed since the override was stored.
        if asset is None or override.kind not in asset.override_kinds or override.cleared_at is not None:
            continue
        steps = (timeline.starts < override.end) & (timeline.starts + timeline.step_seconds > override.start)
        if not steps.any() or override.kind in ANNOUNCEMENTS:
            continue
        own = changed.get(asset.address, problem.conditions[asset.address])
        if override.kind in PRICES:
            events.setdefault((asset.address, override.kind), []).append(override)
            continue
        if override.kind in _CAPS:
            key = _CAPS[override.kind]
            values = np.fmin(own.input_or(key, np.nan), np.where(steps, override.power_kw or 0.0, np.nan))
        elif override.kind == "out":
            key, values = "out", np.maximum(own.input_or("out", 0.0), steps)
        elif override.kind == "reserve":
            key, values = "reserve_soc", np.maximum(own.input_or("reserve_soc", 0.0), steps * (override.soc or 0.0))
        else:
            key, values = "forced_kw", np.where(steps, override.power_kw or 0.0, own.input_or("forced_kw", np.nan))
        changed[asset.address] = replace(own, inputs={**own.inputs, key: values})
    for (address, key), own_events in events.items():
        changed[address] = _repriced(changed.get(address, problem.conditions[address]), key, own_events)
    changed |= {key: with_faults(changed.get(key, problem.conditions[key]), own) for key, own in faults.items()}
    return replace(problem, conditions={**problem.conditions, **changed}).with_outages_heeded() if changed else problem


def with_faults(conditions: Conditions, faults: Iterable[Override]) -> Conditions:
    """Return an asset's conditions with these faults in place of any others."""
    inputs = {key: values for key, values in conditions.inputs.items() if key not in FAULT_INPUTS.values()}
    for fault in (one for one in faults if one.kind in FAULT_INPUTS):
        value = 1.0 if fault.power_kw is None else fault.power_kw
        inputs[FAULT_INPUTS[fault.kind]] = np.full(conditions.timeline.count, value)
    return replace(conditions, inputs=inputs)


def _repriced(conditions: Conditions, key: str, events: list[Override]) -> Conditions:
    """The input beside the price, which says how far events have moved it, is NaN where there is none."""
    if key not in conditions.inputs:
        return conditions
    bands = (
        Band.model_construct(start=one.start // 60 * 60, end=one.end // 60 * 60, value=one.price or 0.0)
        for one in reversed(events)
    )
    tariff = Tariff.model_construct(default=0.0, bands=tuple(bands))
    shares = tariff.mapped(lambda _: 1.0).changed(default=0.0).on(conditions.timeline)
    shift = tariff.on(conditions.timeline) - shares * conditions.inputs[key]
    inputs = {key: conditions.inputs[key] + shift, f"{key}_shift": np.where(shares > 0, shift, np.nan)}
    return replace(conditions, inputs={**conditions.inputs, **inputs})


def check_override(network: Network, override: Override) -> None:
    """Raise InputError unless the asset can follow the override."""
    if override.kind not in KINDS:
        raise InputError(f'there is no override "{override.kind}"{suggestion(override.kind, KINDS)}')
    fitting = [asset.address for asset in network if override.kind in asset.override_kinds]
    asset = network.assets.get(override.asset)
    if asset is None:
        raise InputError(f'there is no asset "{override.asset}"{suggestion(override.asset, fitting)}')
    if override.kind == "export_price" and asset.role is Role.GRID and override.kind not in asset.quantities:
        raise InputError(f"{asset.address} may not export; give it an export_price, such as 0, in the configuration")
    if asset.address not in fitting:
        kinds: list[type[Asset]] = [*site_kinds().values(), Link]
        roles = ", ".join(sorted({kind.role for kind in kinds if override.kind in kind.override_kinds}))
        what = f"a {asset.table.replace('_', ' ') if asset.role is Role.ANCILLARY else asset.role}"
        raise InputError(f'{asset.address} is {what}, and "{override.kind}" is only for: {roles}')
    if override.end <= override.start:
        raise InputError("an override must end later than it starts")
    if override.end - override.start > OVERRIDE_DAYS * DAY_SECONDS:
        raise InputError(f"an override lasts at most {OVERRIDE_DAYS} days; for longer, change the configuration")
    if len(override.note) > NOTE_CHARACTERS or not override.note.isprintable():
        raise InputError(f"a note is one line of at most {NOTE_CHARACTERS} printable characters")
    _check_values(asset, override)


def _check_values(asset: Asset, override: Override) -> None:
    power_kw, soc = override.power_kw, override.soc
    wanted = override.kind in ("force", *_CAPS), override.kind == "reserve", override.kind in PRICES
    if (power_kw is not None, soc is not None, override.price is not None) != wanted:
        raise InputError(
            '"force" takes a power, "reserve" a state of charge, a cap a power, a price its price, and the others none'
        )
    if not abs(override.price or 0.0) <= LARGEST_NUMBER:
        raise InputError(f"{override.price} is not a usable price")
    if override.kind in _CAPS:
        if not 0 <= (power_kw or 0.0) <= LARGEST_NUMBER:
            raise InputError(f"a cap is 0 kW or more, not {power_kw:g}")
        return
    try:
        asset.check_override(power_kw, soc)
    except ValueError as error:
        raise InputError(str(error)) from None
