"""The options that say what a file cannot say about itself, shared by the commands that read recordings."""

import functools
from collections.abc import Callable
from typing import Any

import click
from pydantic import ValidationError

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.gpstime import EARLIEST, LATEST
from epochwatch.times import parse_time


def _date(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    try:
        date = None if text is None else parse_time(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    if date is not None and not EARLIEST <= date < LATEST:
        raise click.BadParameter(f"{text!r} is not between 1994 and 2078")
    return date


def _columns(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        key, _, heading = (part.strip() for part in pair.partition("="))
        if not key or not heading or key in columns:
            raise click.BadParameter(f"{pair!r}: write MEANING=HEADING, such as east=block4a, once for each meaning")
        columns[key] = heading
    return columns


def _choice(name: str, words: str, text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(name, type=click.Choice(words.split(), case_sensitive=False), help=text)


_OPTIONS = (
    click.option("--date", metavar="DATE", callback=_date, help="The UTC day on which data without a date starts."),
    _choice(
        "--layout",
        "llh dms xyz enu",
        "Layout of RTKLIB rows without a header; of x, y, z in a table; enu takes NAV-RELPOSNED or LLQ.",
    ),
    _choice("--time-scale", "gpst utc jst", "Time scale of rows that do not name one."),
    _choice("--height", "ellipsoidal geoid", "Kind of height, where the data does not say."),
    click.option(
        "--column",
        "columns",
        metavar="MEANING=HEADING",
        multiple=True,
        callback=_columns,
        help="Which column of a table holds what, such as east=block4a, station=Point or value=Disp. May repeat.",
    ),
    click.option("--unit", metavar="UNIT", help="Unit of data that names none: m, cm, mm, or a sensor's, such as kPa."),
    click.option("--station", "picked", metavar="NAME", help="Take only this station's rows or messages."),
    click.option("--time-zone", metavar="ZONE", help="Of times that name none, such as Europe/Zurich or UTC+7."),
    _choice("--quality-codes", "nmea rtklib ublox", "What the numbers in a column of qualities mean."),
    click.option("--payload", metavar="PATH", help="Where a JSON envelope holds the measurement, such as body.gnss."),
)


def format_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command, which gets them as one argument, `format_settings`."""

    @functools.wraps(function)
    def command(*arguments: Any, **options: Any) -> None:
        # `import` has an argument that is called `station`.
        given = {key: options.pop("picked" if key == "station" else key) for key in FormatSettings.model_fields}
        try:
            settings = FormatSettings(**given)
        except ValidationError as error:
            fault = error.errors()[0]
            option = "--" + str(next(iter(fault["loc"]), "unit")).replace("_", "-")
            raise click.BadParameter(fault["msg"].removeprefix("Value error, "), param_hint=option) from None
        function(*arguments, format_settings=settings, **options)

    for option in reversed(_OPTIONS):
        option(command)
    return command
