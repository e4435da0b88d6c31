"""How the controller is doing, from the database alone. This must stay quick: no pandas, no solver."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from mgcontroller.assets.battery import Battery
from mgcontroller.config.schema import Config
from mgcontroller.control.state import AssetState, read_states
from mgcontroller.store.database import Database
from mgcontroller.store.runs import Failure, IssuedSetpoint, Run, latest_failure, latest_run, load_plan, read_setpoints
from mgcontroller.timeline import format_local, format_utc

# Beyond the solver's time limit, for starting a process, taking in files and forecasting.
_GRACE_SECONDS = 60
_INSTANT_KEYS = ("now", "start", "issued_at", "reading_at")


@dataclass(frozen=True)
class BatteryStatus:
    asset: str
    soc: float
    energy_kwh: float
    capacity_kwh: float
    source: str
    reading_at: int | None
    reading_age_seconds: int | None


@dataclass(frozen=True)
class Change:
    """The next step at which the plan gives an asset another power."""

    asset: str
    start: int
    power_kw: float


@dataclass(frozen=True)
class Status:
    """`problems` make the controller unhealthy; `warnings` are those of its last run."""

    now: int
    alive: bool
    run: Run | None = None
    batteries: list[BatteryStatus] = field(default_factory=list)
    setpoints: list[IssuedSetpoint] = field(default_factory=list)
    upcoming: list[Change] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def healthy(self) -> bool:
        return not self.problems

    @property
    def health(self) -> Literal["healthy", "degraded", "stopped"]:
        return "healthy" if self.healthy else "degraded" if self.alive else "stopped"

    def to_dict(self) -> dict[str, Any]:
        return {"health": self.health, "healthy": self.healthy} | asdict(self, dict_factory=_with_written_times)


def read_status(config: Config, db: Database | None, now: int) -> Status:
    """Report as of `now`. `db` is None where there is no database yet."""
    run = failure = None
    states: dict[str, AssetState] = {}
    setpoints: list[IssuedSetpoint] = []
    plan = None
    if db is not None:
        with db.reading() as connection:
            run, failure = latest_run(connection, now), latest_failure(connection, now)
            states = read_states(config, connection, now)
            if run:
                setpoints = [
                    one for one in read_setpoints(connection, run.start, run.start + 1) if one.run_id == run.id
                ]
                plan = load_plan(connection, run.id)
    batteries = [_battery(asset, states.get(asset.address)) for asset in config.network if isinstance(asset, Battery)]
    if run is None:
        problems = ["no cycle has run yet; start the controller with `mgctl run`", *_failed(config, failure)]
        return Status(now, alive=False, batteries=batteries, problems=problems)

    step_seconds = setpoints[0].seconds if setpoints else config.control.step_seconds
    end = run.start + step_seconds
    # The last setpoints stand while the next cycle may still be at work.
    is_commanding = now < end + min(config.control.deadline_seconds + _GRACE_SECONDS, step_seconds)
    if failure and failure.at <= run.issued_at:
        failure = None
    problems = _failed(config, failure)
    if not is_commanding:
        problems.insert(0, f"no setpoints are in force: the last ran out at {format_local(end, config.timezone)}")
    if run.status == "fallback":
        problems.append("the last setpoints came from the fallback, not from the solver")
    return Status(
        now,
        alive=is_commanding or (failure is not None and now - failure.at < 2 * step_seconds),
        run=run,
        batteries=batteries,
        setpoints=setpoints if is_commanding else [],
        upcoming=_next_changes(plan, run.start, step_seconds) if plan and is_commanding else [],
        problems=problems,
        warnings=run.warnings,
    )


def _battery(battery: Battery, known: AssetState | None) -> BatteryStatus:
    known = known or AssetState(battery.initial_state(), "configured", None, None)
    energy_kwh, capacity_kwh = known.state["energy_kwh"], battery.capacity_kwh
    soc = energy_kwh / capacity_kwh if capacity_kwh else 0.0
    return BatteryStatus(
        battery.address, soc, energy_kwh, capacity_kwh, known.source, known.reading_at, known.reading_age_seconds
    )


def _failed(config: Config, failure: Failure | None) -> list[str]:
    return [f"the cycle at {format_local(failure.at, config.timezone)} failed: {failure.message}"] if failure else []


def _next_changes(plan: dict[str, Any], start: int, step_seconds: int) -> list[Change]:
    """Return each asset's first change by more than a hundredth of its largest power, soonest first."""
    changes = []
    for address, schedule in plan["assets"].items():
        powers_kw = schedule["power_kw"]
        least_kw = max(0.01 * max(map(abs, powers_kw)), 1e-6)
        index = next((index for index, power_kw in enumerate(powers_kw) if abs(power_kw - powers_kw[0]) > least_kw), 0)
        if index:
            changes.append(Change(address, start + index * step_seconds, powers_kw[index]))
    return sorted(changes, key=lambda change: change.start)


def _with_written_times(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: format_utc(value) if key in _INSTANT_KEYS and value is not None else value for key, value in fields}
