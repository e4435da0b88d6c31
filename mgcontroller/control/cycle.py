"""One control cycle: take in changed files, read the state, decide, store, log."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, select

from mgcontroller.config.schema import Config
from mgcontroller.control.controller import Controller
from mgcontroller.control.cycle_log import log_idle, log_run, log_unstored
from mgcontroller.control.fetch_status import awaits_first_fetch
from mgcontroller.control.overrides import Override
from mgcontroller.control.readings import reading_warnings
from mgcontroller.control.state import in_force_from, read_states
from mgcontroller.control.unstored import Unstored
from mgcontroller.dispatch.lazy_document import LazyDocument
from mgcontroller.dispatch.plan import Plan
from mgcontroller.errors import ControllerError, InputError
from mgcontroller.forecast.curtailment import UncurtailedSeries
from mgcontroller.series.ingest import take_in_changed_files
from mgcontroller.store.database import Database, waiting_at_most
from mgcontroller.store.overrides import mark_planned, standing_overrides, unplanned_overrides
from mgcontroller.store.retention import prune_a_little
from mgcontroller.store.runs import Run, latest_run, list_runs, load_plan, record_failure, save_run
from mgcontroller.store.series import StoredSeries
from mgcontroller.store.states import latest_states, record_estimates
from mgcontroller.store.tables import runs
from mgcontroller.timeline import HOUR_SECONDS, format_duration

_LONGEST_LOCK_WAIT_SECONDS = 15.0
# Each plan expects a lost grid to stay away this much longer.
_OUTAGE_SECONDS = 4 * HOUR_SECONDS


@dataclass(frozen=True)
class CycleResult:
    """`is_new` is false where the step had been commanded already, and `run` is the stored one."""

    run: Run
    is_new: bool


class Cycle:
    """Keep one for as long as the process lives: its controller caches forecast fits."""

    def __init__(self, config: Config, db: Database, *, simulate: bool = False) -> None:
        self.db = db
        self.lost_grids: set[str] = set()
        self._simulate = simulate
        self._unstored: Unstored | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Use these settings from the next cycle on."""
        self._controller = Controller(config, UncurtailedSeries(config, StoredSeries(self.db), self.db))
        self.config = config

    def run(self, now: int, *, replan: bool = False, on_plan: Callable[[Plan], None] | None = None) -> CycleResult:
        """Command the step that holds `now`, unless that is done, no override has changed and `replan` is false.

        `on_plan` gets a new plan before it is stored, since the database may be locked or full.
        """
        unstored = self._unstored
        try:
            with waiting_at_most(min(self.config.control.step_seconds / 10, _LONGEST_LOCK_WAIT_SECONDS)):
                return self._run(now, replan, on_plan)
        except Exception as error:
            if self._unstored is unstored and not isinstance(error, InputError):
                log_idle(self.config, now)
            # For `status`. The database itself may be what failed.
            with suppress(ControllerError), waiting_at_most(0.1), self.db.writing() as connection:
                record_failure(connection, now, describe_failure(error))
            raise

    def document(self, run: Run) -> dict[str, Any]:
        """Return what `mgctl run --once --json` prints."""
        with self.db.reading() as connection:
            return {"run_id": run.id} | (load_plan(connection, run.id) or {})

    def _run(self, now: int, replan: bool, on_plan: Callable[[Plan], None] | None) -> CycleResult:
        config, start = self.config, self.config.step_start(now)
        with self.db.reading() as connection:
            previous = _run_of_step(connection, start)
            changed_overrides = unplanned_overrides(connection, start)
            if (
                previous
                and not (replan or changed_overrides)
                and not _clock_went_back_since(config, connection, previous)
            ):
                return CycleResult(previous, is_new=False)
            last_run = latest_run(connection, now)
        last_plan: Mapping[str, Any] | None = LazyDocument(lambda: self._last_plan(last_run)) if last_run else None

        warnings = self._take_in(now, has_run=last_run is not None)
        revision = previous.revision + 1 if previous else 0
        takeover = in_force_from(start, config.control.step_seconds, now, revision)
        with self.db.reading() as connection:
            known = read_states(config, connection, now, takeover)
            stored = latest_states(connection, now)
            bases = {address: stored.get(address) for address in known}
            overrides = standing_overrides(connection, start)
        states = {address: own.state for address, own in known.items()}
        if self._unstored:
            states |= self._unstored.states_at(config, takeover, bases)
        if last_plan is None and (config.devices or awaits_first_fetch(config, self.db)):
            last_plan = {}  # a service or meter with no values yet is no mistake in the set-up, so the rules command
        outages = [Override(grid, "out", start, now + _OUTAGE_SECONDS) for grid in sorted(self.lost_grids)]
        warnings += [
            f"{one.asset} is lost, and planned as out for {format_duration(_OUTAGE_SECONDS)}" for one in outages
        ]
        plan = self._controller.decide(now, states, overrides=[*overrides, *outages], previous=last_plan)
        plan = replace(plan, warnings=[*warnings, *reading_warnings(config, known, now), *plan.warnings])
        if on_plan:
            on_plan(plan)

        # No lock is held while solving, so another process may have commanded the step, or stored a reading.
        try:
            with self.db.writing() as connection:
                latest = _run_of_step(connection, start)
                if latest and latest != previous:
                    return CycleResult(latest, is_new=False)
                run = save_run(connection, config, plan, now, revision, known, overrides)
                stored = latest_states(connection, now)
                current = {key: state for key, state in states.items() if stored.get(key) == bases[key]}
                record_estimates(connection, takeover, current)
                mark_planned(connection, changed_overrides)
        except ControllerError as error:
            self._unstored = Unstored(plan, now, takeover, bases)
            log_unstored(config, plan)
            raise ControllerError(f"its setpoints were logged but not stored: {error}") from error
        self._unstored = None
        log_run(config, run, plan)
        prune_a_little(config, self.db, now)
        return CycleResult(run, is_new=True)

    def _last_plan(self, run: Run) -> dict[str, Any]:
        """It is read only for a fallback, which must not fail with the database."""
        with suppress(ControllerError), waiting_at_most(0.1), self.db.reading() as connection:
            return load_plan(connection, run.id) or {}
        return {}

    def _take_in(self, now: int, has_run: bool) -> list[str]:
        """Return warnings. A database that cannot be written must not keep the cycle from deciding."""
        try:
            warnings = take_in_changed_files(self.config, self.db, now, has_run=has_run)
            if self._simulate:
                from mgcontroller.devices.simulated import simulate_finished_steps

                simulate_finished_steps(self.config, self.db, now)
        except InputError:
            raise
        except ControllerError as error:
            return [f"new values were not taken in, so the stored ones stay in use: {error}"]
        return warnings


def describe_failure(error: Exception) -> str:
    """Only our own messages are known to hold no secret, so only they are stored."""
    return str(error) if isinstance(error, ControllerError) else f"unexpected {type(error).__name__}; see the log"


def _run_of_step(connection: Connection, start: int) -> Run | None:
    return next(iter(list_runs(connection, start, start + 1, limit=1)), None)


def _clock_went_back_since(config: Config, connection: Connection, run: Run) -> bool:
    """If an earlier step was commanded after it, a run came from a clock that was ahead, and is not in force."""
    last = connection.execute(select(runs.c.start, runs.c.issued_at).order_by(runs.c.id.desc()).limit(1)).one()
    # Within the time limit it was only a slow cycle that this run overtook.
    return last.start < run.start and run.issued_at - last.issued_at > config.control.deadline_seconds
