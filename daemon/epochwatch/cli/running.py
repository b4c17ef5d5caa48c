"""What `status`, `alerts` and the commands that act need of a running daemon, even when its files are in trouble."""

import re
from contextlib import suppress
from pathlib import Path

from epochwatch.cli.printing import say
from epochwatch.config.load import load_config
from epochwatch.config.root import Config
from epochwatch.errors import InputError
from epochwatch.monitor.model import Json
from epochwatch.service.daemon.control import ask

_DATA_DIR = re.compile(rb"""(?m)^\s*data_dir\s*=\s*["']([^"'\n]+)""")
_PATIENCE = 5.0


def _ask(folder: Path, action: str) -> Json | None:
    with suppress(InputError):
        return ask(folder, {"action": action}, _PATIENCE)
    return None


def unstored(folder: Path) -> Json | None:
    """The running daemon's `problem` and open `alerts`, while it cannot write its store."""
    reply = _ask(folder, "unstored")
    return reply if reply and reply["problem"] else None


def settings_in_force(path: Path) -> Config:
    """The settings. If a daemon runs on after they were broken, an outline of its own will do for acting on it."""
    try:
        return load_config(path)
    except InputError as error:
        folder = path.absolute().parent / "data"
        with suppress(OSError, ValueError, RuntimeError):
            if found := _DATA_DIR.search(path.read_bytes()[: 1 << 20]):
                folder = path.absolute().parent / Path(found[1].decode()).expanduser()
        outline = _ask(folder, "outline")
        if not outline or outline.pop("file") != str(path.resolve()):
            raise
        say(f"Warning: {error}\nThe daemon runs on with its earlier settings.", err=True)
        return Config.model_validate(outline | {"data_dir": folder})
