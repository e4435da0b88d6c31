"""The options that stand for the keys of a `[series.NAME]` table."""

from contextlib import suppress
from typing import Any

import click
from pydantic import ValidationError

from mgcontroller.cli.options import stacked
from mgcontroller.errors import InputError
from mgcontroller.sources.settings import SeriesSettings

series_options = stacked(
    click.option("--column", multiple=True, help="The column of values, by heading or position. Several are added."),
    click.option("--time-column", help="The column of times."),
    click.option("--sheet", multiple=True, help="A sheet of a workbook, file in a zip, or table of a JSON file."),
    click.option("--where", multiple=True, metavar="COLUMN=TEXT", help="Only the rows with this text in this column."),
    click.option("--unit", help="The unit of the file's values."),
    click.option("--timezone", help="The zone of stamps without an offset."),
    click.option("--stamp", type=click.Choice(["start", "end"]), help="Which end of its interval a row's time marks."),
    click.option("--start", metavar="TIME", help="The time of the first row, for a file with no times or no year."),
    click.option("--step", metavar="DURATION", help="The longest time that one row covers."),
    click.option("--cumulative/--no-cumulative", default=None, help="The values are readings of a counter."),
    click.option(
        "--duplicates", type=click.Choice(["first", "last", "mean", "sum"]), help="For rows that share a time."
    ),
    click.option("--missing", multiple=True, metavar="TEXT", help="A word or number that means no value."),
    click.option("--drop-skipped-hour", is_flag=True, default=None, help="Leave out times that the clocks skip."),
    click.option("--date-order", type=click.Choice(["day-first", "month-first", "year-first"]), help="For 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", help="The text encoding."),
)


def given_keys(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given, as the file would have them."""
    keys = {key: value for key, value in options.items() if value not in (None, ())}
    where: dict[str, list[str]] = {}
    for text in keys.get("where", ()):
        if "=" not in text:
            raise InputError(f'--where: write it like "Register=Offtake", not "{text}"')
        where.setdefault(text.partition("=")[0].strip(), []).append(text.partition("=")[2].strip())
    keys |= {key: _one_or_list(keys[key]) for key in ("column", "sheet") if key in keys}
    keys |= {"where": {heading: _one_or_list(texts) for heading, texts in where.items()}} if where else {}
    return keys | ({"missing": list(map(_number_or_word, keys["missing"]))} if "missing" in keys else {})


def checked_keys(keys: dict[str, Any]) -> SeriesSettings:
    try:
        return SeriesSettings.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        option = "".join(f"--{key}: ".replace("_", "-") for key in problem["loc"][:1])
        raise InputError(option + problem["msg"].removeprefix("Value error, ")) from None


def _one_or_list(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def _number_or_word(text: str) -> str | float:
    with suppress(ValueError):
        if text[-1:].isdigit():
            return float(text)
    return text
