"""Makes a history for each station, also of files that hold several."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from epochwatch.cli.printing import progress
from epochwatch.config.source import SourceSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.picking import Picker
from epochwatch.service.recorded.history import History
from epochwatch.service.recorded.recordings import stations_in
from epochwatch.service.recorded.shelf import Shelf


@contextmanager
def _reading(shelf: Shelf) -> Iterator[None]:
    """Tables are parsed at the first glance, which for a large one is most of the work."""
    silent = shelf.report
    with progress("Reading") as shelf.report:
        yield
    shelf.report = silent


def history_of(
    name: str, source: SourceSettings | None, paths: Sequence[Path], form: FormatSettings, solved_by: str, shelf: Shelf
) -> History:
    """That of a station in the settings."""
    # That a source is shared says nothing about other files.
    picker = source.picker(form) if source and set(paths) <= set(source.paths()) else Picker(name, form.station)
    with _reading(shelf):
        for path in paths if picker.strict else ():
            stations_in(path, form, shelf)  # which sorts a stream of several stations once for all
        return History(paths, form, solved_by, picker=picker, shelf=shelf)


def histories_of(
    files: Mapping[str, Sequence[Path]], form: FormatSettings, typed: Collection[str]
) -> dict[str, History]:
    """A file of several stations gives each under the name in it, unless one of those was `typed` as NAME=FILE."""
    shelf = Shelf()
    with _reading(shelf):
        if form.station:
            return {name: History(paths, form, shelf=shelf) for name, paths in files.items()}
        inside = {path: stations_in(path, form, shelf) for paths in files.values() for path in paths}
        together = {station for stations in inside.values() if len(stations) > 1 for station in stations}
        paths_of: defaultdict[str, list[Path]] = defaultdict(list)
        for name, paths in files.items():
            for path in paths:
                picked = name in typed and (len(inside[path]) < 2 or name in inside[path])
                for station in [name] if picked or together.isdisjoint(inside[path]) else inside[path]:
                    paths_of[station].append(path)
        return {name: History(paths, form, picker=Picker(name), shelf=shelf) for name, paths in paths_of.items()}


def histories_named(
    forms: Mapping[str, FormatSettings], paths: Sequence[Path], shelf: Shelf
) -> tuple[dict[str, History], list[str]]:
    """The histories of those of these stations that the files name, and the names in them that are nobody's."""
    histories, taken = {}, set()
    inside: dict[tuple[Path, str], list[str]] = {}
    with _reading(shelf):
        for name, form in forms.items():
            picker, own = Picker(name, form.station, shared=True), []
            for path in paths:
                if (key := (path, form.reading_key)) not in inside:
                    inside[key] = stations_in(path, form, shelf)
                if labels := list(filter(picker.is_own, inside[key])):
                    own.append(path)
                    taken.update(labels)
            if own:
                histories[name] = History(own, form, "receiver", picker=picker, shelf=shelf)
    return histories, list({label: None for labels in inside.values() for label in labels if label not in taken})
