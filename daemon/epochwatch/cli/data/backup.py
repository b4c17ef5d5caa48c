"""`epochwatch backup`."""

import time
from pathlib import Path

import click

from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option, print_document, say
from epochwatch.config.load import load_config
from epochwatch.store.rescue import backup


@click.command("backup")
@config_argument
@click.argument("target", type=click.Path(path_type=Path))
@json_option
def command(config: Path, target: Path, as_json: bool) -> None:
    """Copy the store to one file, also while the daemon runs.

    If TARGET is a folder, the file in it is named by the time.

    \b
    epochwatch backup slope.toml /mnt/backups/
    """
    if target.is_dir():
        target /= time.strftime("epochwatch-%Y%m%dT%H%M%SZ.sqlite", time.gmtime())
    backup(load_config(config).data_dir, target)
    size = target.stat().st_size
    if as_json:
        print_document({"file": str(target), "bytes": size})
    else:
        say(f"Wrote {target} ({size / 1e6:.1f} MB).")
