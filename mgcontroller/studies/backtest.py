"""Run policies over history against the simulated plant, and bill each on what the plant did."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

from mgcontroller.config.schema import Config
from mgcontroller.control.series_warnings import foresight_warnings
from mgcontroller.dispatch.batches import size_of
from mgcontroller.dispatch.check import find_light_loads
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.drivers.modes import Abilities
from mgcontroller.errors import InputError
from mgcontroller.execution.base import Progress as StepsDone
from mgcontroller.execution.workers import Job, run_all
from mgcontroller.sources.source import SeriesSource
from mgcontroller.store.combined_series import open_series
from mgcontroller.store.existing import open_existing
from mgcontroller.studies.closed_loop import run_controller, run_rules
from mgcontroller.studies.hindsight import run_perfect, run_without_storage
from mgcontroller.studies.portable import RecordedSeries, portable_config
from mgcontroller.studies.results import Backtest, Bill, Policy, PolicyResult
from mgcontroller.studies.span import study_span
from mgcontroller.studies.trips import parse_trip, tripped
from mgcontroller.studies.truth import Truth, read_truth
from mgcontroller.wording import significant

POLICIES: tuple[Policy, ...] = get_args(Policy)

# In assets times steps: with less, the other policies end about as soon as workers have started.
_HEAVY_SIZE = 4_000

# Told a policy and how many of its steps are done, from 0.
Progress = Callable[[Policy, int], None]


@dataclass(frozen=True)
class Study:
    """All that a policy needs. `recorded`, if given, stands for the files and the database."""

    config: Config
    database_location: str
    truth: Truth
    recorded: RecordedSeries | None = None
    # The batteries that the controller can command only in some modes.
    modes: Mapping[str, Abilities] | None = None

    @property
    def is_heavy(self) -> bool:
        return size_of(self.truth.problem) >= _HEAVY_SIZE

    def without_sources(self) -> "Study":
        """Return it with no secret, and no way to its series: enough for hindsight on a worker."""
        return Study(portable_config(self.config), "", self.truth, RecordedSeries({}), self.modes)

    def portable(self) -> "Study":
        """Return it with no secret, and its series in memory: enough for any policy on a worker."""
        with open_existing(self.database_location) as database:
            recorded = RecordedSeries.of(self.config, open_series(self.config, database))
        return replace(self.without_sources(), recorded=recorded)

    def with_trips(self, texts: Iterable[str]) -> "Study":
        """Return it with units that fail without notice, each written as `ASSET@TIME[/DURATION]`."""
        trips = tuple(dict.fromkeys(parse_trip(text, self.truth.problem) for text in texts))
        return replace(self, truth=replace(self.truth, problem=tripped(self.truth.problem, trips), trips=trips))

    @contextmanager
    def series(self) -> Iterator[SeriesSource]:
        if self.recorded:
            yield self.recorded
            return
        with open_existing(self.database_location) as database:
            yield open_series(self.config, database)


def prepare(
    config: Config, database_location: str, start: int | None, end: int | None, solver: SolverName | None = None
) -> Study:
    """Only series are read from the database, if there is one: no state and no overrides."""
    if not config.network.assets:
        raise InputError(f"{config.path}: there is nothing to backtest; add a site, such as [sites.home.grid]")
    # A site that runs on the rules today still wants to know what optimising would save.
    control = config.control.with_solver(solver).model_copy(update={"policy": "mpc"})
    config = config.model_copy(update={"control": control})
    with open_existing(database_location) as database:
        source = open_series(config, database)
        truth = read_truth(config, source, study_span(config, source, start, end))
    return Study(config, database_location, replace(truth, warnings=[*source.warnings, *truth.warnings]))


def _quietly(policy: Policy, steps_done: int) -> None:
    """Show no progress."""


def run_policy(study: Study, policy: Policy, progress: Progress = _quietly) -> PolicyResult:
    config, truth, began = study.config, study.truth, time.perf_counter()
    progress(policy, 0)
    match policy:
        case "mpc" | "rules" | "practitioner":
            by_rules = partial(run_rules, is_practitioner=policy == "practitioner")
            run = partial(run_controller, modes=study.modes) if policy == "mpc" else by_rules
            with study.series() as source:
                operation = run(config, source, truth, partial(progress, policy))
        case "no_storage":
            operation = run_without_storage(config.control, truth.problem)
        case "perfect":
            operation = run_perfect(config.control, truth.problem)
    seconds_per_step = (time.perf_counter() - began) / truth.problem.timeline.count
    return PolicyResult(operation, Bill.of(truth.problem, operation.schedules), seconds_per_step)


def _run_as_task(study: Study, policy: Policy, steps_done: StepsDone) -> PolicyResult:
    return run_policy(study, policy, lambda _, done: steps_done(done))


def run_backtest(study: Study, policies: Iterable[Policy] = POLICIES, progress: Progress = _quietly) -> Backtest:
    """Policies may run side by side, and `progress` is then called from other threads."""
    chosen, execution = list(dict.fromkeys(policies)), study.config.execution
    if len(chosen) > 1 and (study.is_heavy or execution.scheduler):
        sent = study.portable()
        jobs = [Job(partial(_run_as_task, sent, policy), progress=partial(progress, policy)) for policy in chosen]
        answers, warnings = run_all(execution, jobs, is_heavy=study.is_heavy)
    else:
        answers, warnings = [run_policy(study, policy, progress) for policy in chosen], []
    results = dict(zip(chosen, answers, strict=True))
    warnings += [f"{policy} {text}" for policy, result in results.items() for text in result.operation.warnings]
    warnings += [
        f"under {policy}, {text}"
        for policy, result in results.items()
        for text in find_light_loads(study.truth.problem, result.operation.schedules)
    ]
    warnings += foresight_warnings(study.config) if "mpc" in chosen else []
    if len({round(result.bill.unserved_kwh, 3) for result in results.values()}) > 1:
        warnings.append("the policies leave different amounts of load unserved, so cost alone does not rank them")
    warnings += _reserve_warnings({policy: result.bill for policy, result in results.items()})
    warnings += [
        f"{policy} misses the targets of {address} by {significant(missed_kwh)} kWh, which its cost leaves out"
        for policy, result in results.items()
        for address, missed_kwh in result.bill.missed_kwh.items()
        if missed_kwh
    ]
    truth = study.truth
    return Backtest(truth.problem, study.config.currency, results, [*truth.warnings, *warnings], truth.trips)


def _reserve_warnings(bills: Mapping[Policy, Bill]) -> Iterator[str]:
    for policy, bill in bills.items():
        if dearer := [name for name, other in bills.items() if bill.saves_on_reserve(other)]:
            yield (
                f"{policy} costs less than {' and '.join(dearer)}, but its spinning reserve was short for longer, "
                "so cost alone does not rank them"
            )
