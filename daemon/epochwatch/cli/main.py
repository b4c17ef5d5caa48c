"""The `epochwatch` command. A command's module is imported only when it is called, which keeps the daemon small."""

import gc
import importlib
import io
import os
import sqlite3
import sys
from typing import Any

import click

from epochwatch import __version__
from epochwatch.errors import InputError

# Each section is a package here, and each name a module of it (`-` as `_`) with a click command called `command`.
SECTIONS = {
    "Watch": {
        "demo": "Run the daemon on a simulated landslide.",
        "run": "Run the daemon.",
        "check": "Check a settings file, and with --connect every source and output.",
        "status": "Show the stations, the open alerts, and where a chain is broken.",
        "mountpoints": "List a caster's mountpoints, nearest first.",
        "forward": "On a field box: pass the stations' data on through MQTT.",
    },
    "Act": {
        "alerts": "List the open alerts.",
        "ack": "Acknowledge an alert.",
        "silence": "Hold back notifications for a time.",
        "resolve": "Close an alert that no data will end.",
        "reference": "Set a new reference for stations.",
        "offset": "Record an antenna change.",
        "notify-test": "Send a test message.",
        "password": "Hash a password for the page.",
        "resend": "Send again what an output refused.",
    },
    "Data": {
        "replay": "Send recordings through the same path as the daemon.",
        "decode": "Show what a recording holds.",
        "export": "Print stored records as CSV, JSON or GeoJSON.",
        "import": "Add a station's history to the store.",
        "report": "Write a printable HTML report.",
        "backup": "Copy the store, also while the daemon runs.",
        "restore": "Put a backup in place of the store.",
    },
    "Survey": {
        "compare": "Test which points moved between two epochs.",
        "catalogue": "Test catalogued points against their GNSS positions.",
        "adjust": "Adjust a survey network.",
        "hybrid": "Join a satellite and a terrestrial survey.",
        "rtk-check": "Check points that were measured by RTK.",
        "heights": "Physical heights from GNSS heights and benchmarks.",
    },
}
_MODULES = {
    name: f"{section.lower()}.{'import_' if name == 'import' else name.replace('-', '_')}"
    for section, names in SECTIONS.items()
    for name in names
}
_ONE_CORE = ("run", "demo", "forward", "replay")


class BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _ONE_CORE:
            # Its matrices are small: a pool of BLAS threads would only cost memory, and spin on the other cores.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if cmd_name not in _MODULES:
            return None
        gc.set_threshold(20_000)  # searching for cycles as often as usual would take a sixth of the start-up
        command: click.Command = importlib.import_module(f"epochwatch.cli.{_MODULES[cmd_name]}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(list(commands.items()))

    def invoke(self, ctx: click.Context) -> Any:
        from epochwatch.geodesy.errors import GeodesyError

        # A station's name must not crash a command in a locale that cannot spell it.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except (InputError, GeodesyError) as error:
            raise BadInput(str(error)) from None
        except sqlite3.Error as error:
            advice = "; `epochwatch run` saves what can be read of it" if "malformed" in str(error) else ""
            raise BadInput(f"the store in the settings' data_dir cannot be used: {error}{advice}") from None
        except BrokenPipeError:
            # The reader (`head`, say) has all it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="epochwatch")
def main() -> None:
    """Watch continuous GNSS/RTK stations and raise an alarm when one moves.

    New here? `epochwatch demo` runs the daemon on a simulated landslide.
    """
