"""A design as the lines to change in mgctl.toml."""

import json
import re
from decimal import ROUND_CEILING, Context
from typing import Any

from mgcontroller.assets.network import Network
from mgcontroller.settings.quantity import SeriesReference
from mgcontroller.settings.tariff import Tariff
from mgcontroller.studies.sizing.design import design_settings
from mgcontroller.studies.sizing.results import Sizing

# Upwards, so that a size which just serves the load still does.
_ROUNDING = Context(prec=6, rounding=ROUND_CEILING)


def toml_lines(sizing: Sizing, configured: Network) -> str:
    tables = []
    for address, settings in design_settings(configured, sizing.choices, sizing.sizes).items():
        asset = configured.assets[address]
        place = ["sites", asset.site, asset.table, asset.name] if asset.site else ["links", asset.name]
        lines = [f"[{'.'.join(map(_key, place))}]", *(_line(key, value) for key, value in settings.items())]
        tables.append("\n".join(lines))
    return "\n\n".join(tables)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _line(key: str, value: Any) -> str:
    if isinstance(value, SeriesReference) and not value.is_plain:
        return "\n".join(f"# {_line(f'{key}.{term}', getattr(value, term)).lstrip('# ')}" for term in ("scale", "add"))
    if isinstance(value, SeriesReference):
        scale, add = value.usual_terms
        series = json.dumps(value.series, ensure_ascii=False)
        added = f", add = {_number(add)}" if add else ""
        return f"{key} = {{ series = {series}, scale = {_number(scale)}{added} }}"
    if isinstance(value, Tariff):
        bands = ", ".join(_number(band.value) for band in value.bands)
        return f"# {key}: set its default to {_number(value.default)}, and its bands' values to {bands}"
    if isinstance(value, tuple):
        return f"{key} = {[[float(_number(one)) for one in point] for point in value]}"
    return f"{key} = {json.dumps(value) if isinstance(value, bool) else _number(value)}"


def _number(value: float) -> str:
    return repr(float(_ROUNDING.create_decimal(f"{value:.9g}")))
