"""Which assets each run found out of service. It needs no stored plan."""

import json
from collections.abc import Iterator
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection, select

from mgcontroller.assets.conditions import Conditions
from mgcontroller.assets.network import Network
from mgcontroller.assets.standstill import Standstills, standstill
from mgcontroller.store.settings import load_settings
from mgcontroller.store.tables import runs
from mgcontroller.timeline import Timeline

_ANY_STEP = Timeline(0, 1, 1, ZoneInfo("UTC"))


def read_standstills(
    connection: Connection, start: int, end: int, network: Network | None = None
) -> Iterator[tuple[int, Network, Standstills]]:
    """Yield the runs of steps that begin from `start` up to, but not including, `end`: id, network and standstills.

    A `network` stands in for the stored ones, which for a fleet are slow to load.
    """
    network_of = cache(lambda settings_id: network or load_settings(connection, settings_id).network)
    query = select(runs.c.id, runs.c.settings_id, runs.c.first_step).where(runs.c.first_step.is_not(None))
    for run_id, settings_id, first_step in connection.execute(query.where(runs.c.start.between(start, end - 1))).all():
        own, varying, causes = network_of(settings_id), json.loads(first_step)[0], {}
        for asset in own:
            fixed = {key: value for key, value in asset.quantities.items() if isinstance(value, float)}
            inputs = {key: np.array([value]) for key, value in (fixed | varying.get(asset.address, {})).items()}
            if cause := standstill(asset, Conditions(_ANY_STEP, {}, inputs)):
                causes[asset.address] = cause
        yield run_id, own, causes
