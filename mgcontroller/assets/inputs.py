"""Between series and an asset's inputs, in both directions."""

from collections.abc import Mapping

import numpy as np

from mgcontroller.assets.base import Asset
from mgcontroller.assets.conditions import Conditions
from mgcontroller.settings.quantity import SeriesReference, evaluate, series_names
from mgcontroller.timeline import Floats, Timeline


def inputs_from(asset: Asset, timeline: Timeline, series: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return its quantities' values, and beside them each series that could not be worked out from those."""
    inputs = {}
    for key, quantity in asset.quantities.items():
        inputs[key] = evaluate(quantity, timeline, series)
        if isinstance(quantity, SeriesReference) and not quantity.is_plain:
            inputs |= {f"series[{name}]": series[name] for name in series_names(quantity)}
    return inputs


def series_behind(asset: Asset, conditions: Conditions) -> dict[str, Floats]:
    """Return the series that its inputs were made from."""
    series: dict[str, Floats] = {}
    for key, quantity in asset.quantities.items():
        if isinstance(quantity, SeriesReference) and not quantity.is_plain:
            series |= {name: conditions.inputs[f"series[{name}]"] for name in series_names(quantity)}
        elif isinstance(quantity, SeriesReference) and quantity.scale:
            values = conditions.inputs[key] - np.nan_to_num(conditions.input_or(f"{key}_shift", 0.0))
            series[quantity.series] = quantity.unscaled(values, conditions.timeline, {})
    return series
