"""One site cut off without notice, from many starting steps side by side, and run to last as long as it can."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgcontroller.assets.offers.blocks import Block, Rank, picked
from mgcontroller.assets.offers.power import PowerOffer
from mgcontroller.assets.offers.storage import StorageOffer
from mgcontroller.assets.problem import Problem
from mgcontroller.assets.schedule import DELIBERATE_KW, Schedule, Schedules
from mgcontroller.modelling.expression import Indices
from mgcontroller.plant.merit_order import Switchable, clear
from mgcontroller.timeline import Floats

_WEATHER = (Rank.RENEWABLE, Rank.UNCURTAILABLE, Rank.OWN_GENERATION)


class _Plant(NamedTuple):
    """The offers that have a state, with one value a case."""

    storage: list[StorageOffer]
    generators: list[PowerOffer]

    def states(self) -> Floats:
        """Return a row for each number on which its future depends."""
        rows = [row for one in self.storage for row in (one.energy_kwh, one.cycle_cap and one.cycle_cap.left_kwh)]
        for own in (one.terms for one in self.generators):
            longest_seconds = max(own.min_up_seconds, own.min_down_seconds)
            rows += [own.was_on, own.previous_kw, np.minimum(own.elapsed_seconds, longest_seconds)]
        return np.array([row for row in rows if row is not None])

    def picked(self, cases: Indices) -> "_Plant":
        return _Plant([picked(one, cases) for one in self.storage], [picked(one, cases) for one in self.generators])


class Islanding:
    """An outage begins at every `stride`th step, and ends when load of the `needed` ranks is shed.

    Other load only takes what is left over, and flexible load is off. Fuel does not run out, and the span repeats.
    """

    def __init__(self, site: Problem, needed: Collection[Rank], stride: int) -> None:
        cut_off = {one.address: np.ones(site.timeline.count) for one in site.network.grids.values()}
        conditions = {key: site.conditions[key].with_inputs(out=out) for key, out in cut_off.items()}
        self._offers = offers = replace(site, conditions={**site.conditions, **conditions}).with_outages_heeded().offers
        self._timeline, self._stride = site.timeline, stride
        self._plant = _Plant(list(offers.storage.values()), list(offers.generators.values()))
        nothing = np.zeros(site.timeline.count)
        self._needed_kw = nothing + offers.size_kw(*needed)
        self._other_kw = offers.size_kw(Rank.LOAD, Rank.CRITICAL_LOAD) - self._needed_kw
        self._standby_kw = nothing + offers.size_kw(Rank.STANDBY_DRAW)
        # By storage, the output of the renewables that are on its inverter.
        shared = (one.inverter.shared_with if one.inverter else () for one in self._plant.storage)
        self._behind_kw = [sum((offers.power[key].size_kw(*_WEATHER) for key in own), nothing) for own in shared]
        # PV and wind inverters stop unless something else forms the grid.
        can_form = [one.discharge_kw * one.capacity_kwh for one in self._plant.storage]
        is_formed = sum([*can_form, *(one.size_kw() for one in self._plant.generators)], nothing) > 0
        self._weather_kw = (nothing + offers.size_kw(*_WEATHER) - sum(self._behind_kw)) * is_formed

    def hours_lasted(self, schedules: Schedules, longest_hours: float, *, is_full: bool) -> Floats:
        """Equipment begins as `schedules` have it. With `is_full`, storage is full and has delivered nothing."""
        timeline, stride, offers = self._timeline, self._stride, self._offers
        starts = np.arange(0, timeline.count, stride)
        storage = [one.along(schedules[key]) for key, one in offers.storage.items()]
        if is_full:
            storage = [_full(one, timeline.count) for one in offers.storage.values()]
        generators = [
            replace(one, commitment=one.terms.along(schedules[key])) for key, one in offers.generators.items()
        ]
        plant, alive = _Plant(storage, generators).picked(starts), np.arange(len(starts))
        hours, joins_next = np.full(len(starts), float(longest_hours)), np.zeros(len(starts), dtype=bool)
        earlier = np.full((len(plant.states()), len(starts)), np.nan)
        for elapsed in range(round(longest_hours / timeline.step_hours)):
            if elapsed and not elapsed % stride:
                # One that is now where the next was a stride ago has the same future, so it need not be followed.
                states = plant.states().reshape(-1, len(alive))
                is_same = np.isclose(states, np.roll(earlier, -1, axis=1)[:, alive], rtol=1e-9).all(axis=0)
                joins_next[alive] = is_same & (elapsed > stride)
                earlier[:] = np.nan
                earlier[:, alive] = states
            plant, has_failed = self._step(plant, (starts[alive] + elapsed) % timeline.count, is_first=not elapsed)
            goes_on = ~joins_next[alive]
            hours[alive[has_failed & goes_on]] = elapsed * timeline.step_hours
            kept = np.flatnonzero(goes_on & ~has_failed)
            if not len(kept):
                break
            plant, alive = plant.picked(kept), alive[kept]
        for _ in range(round(longest_hours / timeline.step_hours / stride)):
            hours = np.where(joins_next, np.minimum(np.roll(hours, -1) + stride * timeline.step_hours, hours), hours)
        return hours

    def _step(self, plant: _Plant, steps: Indices, *, is_first: bool) -> tuple[_Plant, np.ndarray]:
        """Return the plant at the steps that follow, and the cases that failed. Storage is filled where it can be."""
        worth, weather_kw, units = np.ones(len(steps)), self._weather_kw[steps], []
        clipped_kw = []
        for offer, behind_kw in zip(plant.storage, self._behind_kw, strict=True):
            (lowest_kw, highest_kw), limit_kw = (
                offer.reach_kw(),
                offer.inverter.capacity_kw if offer.inverter else np.inf,
            )
            passed_kw = np.minimum(behind_kw[steps], limit_kw)
            weather_kw = weather_kw + passed_kw
            clipped_kw.append(np.minimum(behind_kw[steps] - passed_kw, -lowest_kw))
            lowest_kw = np.maximum(lowest_kw + clipped_kw[-1], -limit_kw - passed_kw)
            units.append(_switchable(offer, lowest_kw, np.minimum(highest_kw, limit_kw - passed_kw), worth))
        for generator in plant.generators:
            # Without `auto_start` it waits for the next plan.
            may_run = np.maximum(generator.terms.was_on, generator.terms.auto_start or not is_first)
            minimum, *rest = (one.size_kw * may_run * generator.terms.warm_share for one in generator.running_blocks())
            light = minimum * (generator.terms.underload_cost is not None)
            units.append(
                Switchable([Block(Rank.MINIMUM_LOAD, minimum - light), Block(Rank.KEEPS_FULL, sum(rest, light))])
            )
        blocks = [Block(Rank.RENEWABLE, weather_kw), Block(Rank.EXPORT, -self._other_kw[steps])]
        blocks += [
            Block(Rank.CRITICAL_LOAD, -self._needed_kw[steps]),
            Block(Rank.STANDBY_DRAW, -self._standby_kw[steps]),
        ]
        done = clear(blocks, units, 0 * worth)
        after = self._plant.picked((steps + 1) % self._timeline.count)
        count, powers_kw = len(plant.storage), _charged_from(done.units_kw, clipped_kw)
        storage = [
            new.following(old, kw) for new, old, kw in zip(after.storage, plant.storage, powers_kw, strict=False)
        ]
        ran = zip(after.generators, plant.generators, done.units_kw[count:], strict=True)
        generators = [
            replace(new, commitment=old.terms.after(1.0 * ((kw > 0) | (old.terms.warm_share == 0)), kw))
            for new, old, kw in ran
        ]
        return _Plant(storage, generators), done.blocks_kw[2] + self._needed_kw[steps] > DELIBERATE_KW


def _full(offer: StorageOffer, count: int) -> StorageOffer:
    at_rest = Schedule(power_kw=np.zeros(count), energy_kwh=np.full(count, offer.ceiling_kwh))
    return replace(offer, energy_kwh=offer.ceiling_kwh).along(at_rest)


def _switchable(offer: StorageOffer, lowest_kw: Floats, highest_kw: Floats, worth: Floats) -> Switchable:
    """On, it discharges at its least power or more. Off, it may charge."""
    least_kw = np.where(highest_kw >= offer.least_kw[1], offer.least_kw[1], 0.0)
    giving = [Block(Rank.MINIMUM_LOAD, least_kw, worth), Block(Rank.DISCHARGE, highest_kw - least_kw, worth)]
    return Switchable(giving, off=[Block(Rank.CHARGE, lowest_kw, worth)])


def _charged_from(powers_kw: Floats, clipped_kw: Sequence[Floats]) -> list[Floats]:
    """Output that its inverter cannot pass goes into storage."""
    return [power_kw - own_kw for power_kw, own_kw in zip(powers_kw, clipped_kw, strict=False)]
