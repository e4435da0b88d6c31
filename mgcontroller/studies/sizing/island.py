"""What differs when an island is sized: its tanks, and what a design is held against."""

from dataclasses import replace

from mgcontroller.assets.network import Network
from mgcontroller.assets.problem import Problem
from mgcontroller.config.sizing import SizingSettings
from mgcontroller.studies.backtest import Study
from mgcontroller.studies.sizing.design import design_settings, list_choices, with_settings


def without_tanks(study: Study) -> Study:
    """Dated deliveries do not repeat with the span, so fuel is taken to be there."""
    problem = study.truth.problem
    tanks = {key for key, offer in problem.offers.power.items() if offer.fuel}
    return _with_network(study, Network(one for one in problem.network if one.address not in tanks)) if tanks else study


def generators_alone(study: Study, settings: SizingSettings) -> Study | None:
    """Return the study that builds only generators, if an island's are sized among other things.

    Building nothing is a blackout there, against which nothing is saved.
    """
    problem = study.truth.problem
    islands = {key for group in problem.network.groups if not group.grids for key in group.assets}
    quotes = {key: one for key, one in settings.assets.items() if key in islands and key in problem.offers.generators}
    others = [choice for choice in list_choices(settings, problem) if choice.address not in quotes]
    if not quotes or not others:
        return None
    unbuilt = design_settings(problem.network, others, {choice.name: 0.0 for choice in others})
    study = _with_network(study, with_settings(problem.network, unbuilt))
    return replace(study, config=study.config.changed(sizing=settings.changed(assets=quotes)))


def _with_network(study: Study, network: Network) -> Study:
    problem = Problem.from_series(network, study.truth.problem.timeline, study.truth.series, {})
    return replace(study, config=study.config.changed(network=network), truth=replace(study.truth, problem=problem))
