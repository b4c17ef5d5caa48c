"""Turns the arguments of `replay` into sites and their recordings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from epochwatch.cli.data.splitting import histories_of, history_of
from epochwatch.config.site import ChannelSettings, SiteSettings, StationSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.plain import printable
from epochwatch.service.recorded.history import History
from epochwatch.service.recorded.replay import Replay
from epochwatch.service.recorded.shelf import Shelf
from epochwatch.service.recorded.solving import solving_replay
from epochwatch.sources.archive import Archive
from epochwatch.store.schema import FILE

if TYPE_CHECKING:
    from epochwatch.config.root import Config

SITE = "replay"
_NO_SOURCE = "file:recording"  # the settings want one, but the files are handed over apart


def is_settings(argument: str) -> bool:
    if argument.lower().endswith(".toml"):
        return True
    try:
        with open(argument, "rb") as file:
            return Path(argument).is_file() and b"[[site" in file.read(16384)
    except OSError:
        return False


def named_files(arguments: Sequence[str]) -> dict[str, list[Path]]:
    """A file's station is its name up to the first dot, or what stands before `=`."""
    files: defaultdict[str, list[Path]] = defaultdict(list)
    for argument in arguments:
        name, sign, path = argument.partition("=")
        if not sign or Path(argument).exists():
            name, path = Path(argument).name.lstrip(".").partition(".")[0], argument
        if not name.strip() or not path:
            raise InputError(f"{argument}: write FILE or NAME=FILE")
        files[printable(name.strip())[:200]].append(Path(path))
    return files


def _site(values: dict[str, Any], overrides: dict[str, Any]) -> SiteSettings:
    try:
        return SiteSettings.model_validate(values | overrides)
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{str(fault['loc'][0]).replace('_', '-')}: " if fault["loc"] else ""
        raise InputError(option + fault["msg"].removeprefix("Value error, ")) from None


def replays_for(
    arguments: Sequence[str],
    base: Sequence[str],
    overrides: dict[str, Any],
    formats: FormatSettings,
    make: Callable[..., Replay] = solving_replay,
) -> list[Replay]:
    """`overrides` holds the keys of `[[site]]` that were given as options."""
    if is_settings(arguments[0]):
        from epochwatch.config.load import load_config  # slow to import, and bare files need none of it

        config = load_config(arguments[0])
        given = named_files(arguments[1:])
        for name in given:
            config.find_station(None, name)
        if base and not any(site.base for site in config.site):
            raise InputError(f'{arguments[0]}: --base needs a station with role = "base"')
        base_files = [path for paths in named_files(base).values() for path in paths]
        return [_configured(config, site, given, base_files, overrides, formats, make) for site in config.site]
    histories = histories_of(
        named_files(arguments), formats, {one.partition("=")[0] for one in arguments if "=" in one}
    )
    base_name = None
    if bases := named_files(base):
        base_name = next(iter(bases))
        while base_name in histories:
            base_name += " (base)"
        histories[base_name] = History([path for paths in bases.values() for path in paths], formats)
    sensors = [name for name, history in histories.items() if history.has_readings and not history.has_positions]
    site = {
        "name": SITE,
        "station": [
            {"name": name, "source": _NO_SOURCE, "role": "base" if name == base_name else "object"}
            for name in histories
            if name not in sensors
        ],
        "sensor": [{"name": name, "source": _NO_SOURCE, "kind": "extension"} for name in sensors],
    }
    return [make(_site(site, overrides), histories)]


def _configured(
    config: "Config",
    site: SiteSettings,
    given: dict[str, list[Path]],
    base_files: list[Path],
    overrides: dict[str, Any],
    formats: FormatSettings,
    make: Callable[..., Replay],
) -> Replay:
    histories, stations, shelf = {}, [], Shelf()
    for station in site.channels:
        paths = given.get(station.name) or (base_files if station is site.base else []) or _files(config, site, station)
        if paths:
            chosen = station.format.model_copy(update={key: value for key, value in formats if value})
            histories[station.name] = history_of(station.name, station.source, paths, chosen, station.solved_by, shelf)
        if not isinstance(station, StationSettings):
            continue
        # An option speaks for every station, and a base without a recording is only a name.
        changed: dict[str, Any] = {key: None for key in ("reference", "trend") if key in overrides}
        if station is site.base and paths and not station.source:
            changed["source"] = StationSettings.model_validate({"name": "-", "source": _NO_SOURCE}).source
        stations.append(station.model_copy(update=changed))
    checked = _site({"name": site.name, "station": [{"name": "-", "source": _NO_SOURCE}]}, overrides)
    settings = site.model_copy(update={key: getattr(checked, key) for key in overrides} | {"station": tuple(stations)})
    return make(settings, histories, config.data_dir if (config.data_dir / FILE).is_file() else None)


def _files(config: "Config", site: SiteSettings, station: ChannelSettings) -> list[Path]:
    """A file source's files, or what the raw archive holds of a stream."""
    if station.source and station.source.scheme == "file":
        if paths := station.source.paths():
            return paths
        raise InputError(f"{station.source.label}: no file matches, for the station {station.name!r}")
    today = Archive(config.data_dir / "raw", 1).path(site.name, station.name, 0)
    stem = today.name.rsplit(".", 2)[0]
    return sorted(path for path in today.parent.glob("*.raw") if path.name.rsplit(".", 2)[0] == stem)
