"""A plan that is only looked at: nothing is stored or commanded."""

from dataclasses import replace

from mgcontroller.assets.announcements import configured_announcements
from mgcontroller.config.schema import Config
from mgcontroller.control.controller import Controller
from mgcontroller.control.readings import reading_warnings
from mgcontroller.control.state import read_states
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.forecast.curtailment import UncurtailedSeries
from mgcontroller.store.combined_series import open_series
from mgcontroller.store.existing import open_existing
from mgcontroller.store.overrides import heeded_overrides


def preview_plan(config: Config, database_location: str, now: int, solver: SolverName | None) -> Plan:
    """Plan from the files and, where the database exists, from its state and series."""
    with open_existing(database_location) as database:
        known, overrides = {}, []
        if database is not None:
            with database.reading() as connection:
                # The plan covers its first step whole, so the state is carried no further than that step's start.
                known = read_states(config, connection, now, until=config.step_start(now))
                overrides = heeded_overrides(connection, config.step_start(now))
        states = {address: own.state for address, own in known.items()}
        series = open_series(config, database)
        source = UncurtailedSeries(config, series, database)
        plan = Controller(config, source, solver).decide(now, states, overrides=overrides)
    notes = [
        f"{f'{one.noun} {one.id}' if one.id else 'as configured'}, {one.describe(config.timezone)}"
        for one in (*configured_announcements(config.network), *overrides)
        if one.meets(plan.problem.timeline)
    ]
    return replace(plan, warnings=[*reading_warnings(config, known, now), *notes, *series.warnings, *plan.warnings])
