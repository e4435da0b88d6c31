"""The public Python API, which the package itself exports."""

import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from mgcontroller.config import load
from mgcontroller.config.schema import Config
from mgcontroller.control.preview import preview_plan
from mgcontroller.dispatch.plan import Plan
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.drafts import drafting, probe
from mgcontroller.errors import InputError
from mgcontroller.settings.table import suggestion
from mgcontroller.studies.assessment import comparison
from mgcontroller.studies.assessment.results import Assessment
from mgcontroller.studies.backtest import POLICIES, Study, prepare, run_backtest
from mgcontroller.studies.results import Backtest, Policy
from mgcontroller.studies.sizing import search
from mgcontroller.studies.sizing.results import Sizing
from mgcontroller.studies.span import with_step
from mgcontroller.timeline import parse_instant

if TYPE_CHECKING:
    import pandas

Time = datetime | date | str | None


def load_config(
    path: str | Path | Mapping[str, Any], series: "pandas.DataFrame | Mapping[str, pandas.Series] | None" = None
) -> Config:
    """Read and check a configuration file, or a dict with the same keys.

    `series` gives values by name, in place of files. One that the configuration does not declare is "measured".
    """
    if isinstance(path, Mapping):
        document, place = _plain(path), Path("configuration")
    else:
        document, place = load.read_document(Path(path), Path(path)), Path(path)
    if series is None:
        return load.parse_config(document, place)
    from mgcontroller.config.frames import config_with_series

    return config_with_series(document, place, series)


def plan(config: Config, at: datetime | str | None = None, solver: SolverName | None = None) -> Plan:
    """Plan from the step that holds `at` (default: now; without an offset: the configured zone).

    Nothing is stored or commanded. If the configured database exists, its state and series are used.
    """
    _check(config, solver)
    now = _instant(config, "at", at)
    return preview_plan(config, config.database_location, int(time.time()) if now is None else now, solver)


def backtest(
    config: Config,
    start: Time = None,
    end: Time = None,
    *,
    policies: Iterable[Policy] | None = None,
    step: str | None = None,
    solver: SolverName | None = None,
    trips: Iterable[str] = (),
) -> Backtest:
    """Run policies (default: all) over history, like `mgctl backtest`. The span defaults to the data's whole days.

    Each of `trips` is a unit that fails without notice, as `ASSET@TIME` or `ASSET@TIME/DURATION`.
    """
    texts = [trips] if isinstance(trips, str) else list(trips)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError('trips must be a list of texts, such as "village/diesel@2025-06-10T19:00/4h"')
    chosen: list[Any] = [policies] if isinstance(policies, str) else list(policies or POLICIES)
    for policy in chosen:
        if policy not in POLICIES:
            raise InputError(f'there is no policy "{policy}"{suggestion(str(policy), POLICIES)}')
    return run_backtest(_study(config, start, end, step, solver).with_trips(texts), chosen)


def size(
    config: Config, start: Time = None, end: Time = None, *, step: str | None = None, solver: SolverName | None = None
) -> Sizing:
    """Find the capacities of least lifetime cost with perfect foresight, like `mgctl size`."""
    return search.size(_study(config, start, end, step, solver))


def assess(
    config: Config,
    start: Time = None,
    end: Time = None,
    *,
    designs: Sequence[Mapping[str, float]] = (),
    days: comparison.Days = None,
    step: str | None = None,
    html: str | Path | None = None,
) -> Assessment:
    """Judge designs by what the live controller earns with them, like `mgctl assess`. `html` is a file to write."""
    from mgcontroller.charts.assessment import assessment_figures
    from mgcontroller.documents.assessment import assessment_page

    if not isinstance(designs, Sequence) or not all(isinstance(design, Mapping) for design in designs):
        raise TypeError("designs must be a list of dicts, each of sizes by name")
    if html is not None:
        probe(Path(html))
    study = _study(config, start, end, step, comparison.SOLVER)
    assessment = comparison.assess(study, [_plain(design) for design in designs], days)
    if html is not None:
        with drafting(Path(html)) as draft:
            draft.write_text(assessment_page(assessment, study, assessment_figures(assessment)).to_html(), "utf-8")
    return assessment


def _check(config: Config, solver: SolverName | None) -> None:
    if not isinstance(config, Config):
        raise TypeError(f"config must come from load_config(), not be a {type(config).__name__}")
    if solver is not None and solver not in get_args(SolverName):
        raise InputError(f'there is no solver "{solver}"{suggestion(str(solver), get_args(SolverName))}')


def _instant(config: Config, name: str, value: Time) -> int | None:
    if not isinstance(value, date | str | None):
        raise TypeError(f"{name} must be a datetime or an ISO string, not a {type(value).__name__}")
    try:
        moment = value.isoformat() if type(value) is date else value
        return parse_instant(moment, config.timezone) if isinstance(moment, datetime | str) else None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _study(config: Config, start: Time, end: Time, step: str | None, solver: SolverName | None) -> Study:
    _check(config, solver)
    first, last = _instant(config, "start", start), _instant(config, "end", end)
    if first is not None and last is not None and last <= first:
        raise InputError(f"end ({end}) must be later than start ({start}); end is exclusive")
    return prepare(with_step(config, step), config.database_location, first, last, solver)


def _plain(value: Any) -> Any:
    """Return a copy in the types that TOML has, since a program's numbers are often NumPy's. None is an absent key."""
    if isinstance(value, Mapping):
        return {str(key): _plain(own) for key, own in value.items() if own is not None}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    if isinstance(value, Path):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value
