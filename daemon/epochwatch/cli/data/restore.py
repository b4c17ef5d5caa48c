"""`epochwatch restore`."""

from pathlib import Path

import click

from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option, print_document, say
from epochwatch.config.load import load_config
from epochwatch.store.lock import FolderLock
from epochwatch.store.rescue import restore


@click.command("restore")
@config_argument
@click.argument("backup", type=click.Path(path_type=Path, exists=True, dir_okay=False))
@json_option
def command(config: Path, backup: Path, as_json: bool) -> None:
    """Put a backup in place of the store. Stop the daemon first.

    The backup is checked, and the store that was there is kept beside it under another name.

    \b
    epochwatch restore slope.toml /mnt/backups/epochwatch-20250301T020000Z.sqlite
    """
    folder = load_config(config).data_dir
    with FolderLock(folder):
        kept = restore(backup, folder)
    if as_json:
        print_document({"restored": str(backup), "kept": kept and str(kept)})
    else:
        say(f"Restored {backup}." + (f" The store that was there is now {kept}." if kept else ""))
