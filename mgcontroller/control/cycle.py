"""One control cycle: take in changed files, read the state, decide, store, log."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection

from mgcontroller.config.schema import Config
from mgcontroller.control.controller import Controller
from mgcontroller.control.state import in_force_from, read_states
from mgcontroller.dispatch.plan import Plan
from mgcontroller.errors import ControllerError
from mgcontroller.series.ingest import take_in_changed_files
from mgcontroller.store.database import Database
from mgcontroller.store.retention import prune_a_little
from mgcontroller.store.runs import Run, list_runs, load_plan, record_failure, save_run
from mgcontroller.store.series import StoredSeries
from mgcontroller.store.states import latest_state, record_estimates
from mgcontroller.timeline import format_local

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CycleResult:
    """`is_new` is false where the step had been commanded already, and `run` is the stored one."""

    run: Run
    is_new: bool


class Cycle:
    """Keep one for as long as the process lives: its controller caches forecast fits."""

    def __init__(self, config: Config, db: Database, *, simulate: bool = False) -> None:
        self.config = config
        self.db = db
        self._simulate = simulate
        self._controller = Controller(config, StoredSeries(db))

    def run(self, now: int, *, replan: bool = False) -> CycleResult:
        """Command the step that holds `now`, unless that is done and `replan` is false."""
        try:
            return self._run(now, replan)
        except Exception as error:
            # For `status`. The database itself may be what failed.
            with suppress(ControllerError), self.db.writing() as connection:
                record_failure(connection, now, describe_failure(error))
            raise

    def document(self, run: Run) -> dict[str, Any]:
        """Return what `mgctl run --once --json` prints."""
        with self.db.reading() as connection:
            return {"run_id": run.id} | (load_plan(connection, run.id) or {})

    def _run(self, now: int, replan: bool) -> CycleResult:
        config, start = self.config, self.config.step_start(now)
        with self.db.reading() as connection:
            previous = _run_of_step(connection, start)
        if previous and not replan:
            return CycleResult(previous, is_new=False)

        warnings = take_in_changed_files(config, self.db, now)
        if self._simulate:
            from mgcontroller.devices.simulated import simulate_finished_steps

            simulate_finished_steps(config, self.db, now)
        revision = previous.revision + 1 if previous else 0
        takeover = in_force_from(start, config.control.step_seconds, now, revision)
        with self.db.reading() as connection:
            known = read_states(config, connection, now, takeover)
            bases = {address: latest_state(connection, address, now) for address in known}
        states = {address: own.state for address, own in known.items()}
        plan = self._controller.decide(now, states)
        plan = replace(plan, warnings=[*warnings, *plan.warnings])

        # No lock is held while solving, so another process may have commanded the step, or stored a reading.
        with self.db.writing() as connection:
            latest = _run_of_step(connection, start)
            if latest and latest != previous:
                return CycleResult(latest, is_new=False)
            run = save_run(connection, config, plan, now, revision, known)
            current = {key: state for key, state in states.items() if latest_state(connection, key, now) == bases[key]}
            record_estimates(connection, takeover, current)
        _log_run(config, run, plan)
        prune_a_little(config, self.db, now)
        return CycleResult(run, is_new=True)


def describe_failure(error: Exception) -> str:
    """Only our own messages are known to hold no secret, so only they are stored."""
    return str(error) if isinstance(error, ControllerError) else f"unexpected {type(error).__name__}; see the log"


def _run_of_step(connection: Connection, start: int) -> Run | None:
    return next(iter(list_runs(connection, start, start + 1, limit=1)), None)


def _log_run(config: Config, run: Run, plan: Plan) -> None:
    step = format_local(run.start, config.timezone) + (f" (revision {run.revision})" if run.revision else "")
    setpoints = ", ".join(f"{setpoint.asset} {setpoint.power_kw:z.3f} kW" for setpoint in plan.setpoints())
    log.info("run %d for %s, %s in %.2f s: %s", run.id, step, run.status, run.solve_seconds, setpoints)
    for warning in run.warnings:
        log.warning("run %d: %s", run.id, warning)
