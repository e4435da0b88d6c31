"""What a pool does while it has too little history to learn from: as the practitioner's rule would."""

from mgcontroller.outlook.values.choice import Choice
from mgcontroller.outlook.values.stage_costs import stage_costs
from mgcontroller.outlook.values.stages import Stages
from mgcontroller.plant.practitioner import as_practitioner
from mgcontroller.plant.rules import settle_by_rules

# Stored energy is worth this multiple of the dearest ordinary price, so only a peak or a shortage spends it.
_KEEPING_FACTOR = 1.5


def choose_as_practitioner(stages: Stages) -> Choice:
    """With a grid but no peak to shave, what is at stake is a shortage, and the batteries stay full for it."""
    pool, problem = stages.pool, stages.problem
    dearest = stage_costs(stages, {}, 1.0).dearest
    if (grid := pool.grid_offer(problem)) and not pool.charges and grid.size_kw()[0]:
        power_kw = -float(stages.charge_kw[0])
    else:
        own = problem.among(pool.network)
        done = settle_by_rules(own.window(0, 1, own.states), amend=as_practitioner)
        power_kw = sum(float(done[address].power_kw[0]) for address in stages.storage)
    worth = _KEEPING_FACTOR * dearest
    return Choice(power_kw, worth / stages.whole.round_trip, worth, dearest)
