"""`epochwatch resend`."""

from pathlib import Path

import click

from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option, print_document, say
from epochwatch.config.load import load_config
from epochwatch.outputs.open import open_outputs
from epochwatch.service.daemon.control import is_running
from epochwatch.service.daemon.resend import requeue
from epochwatch.store.reader import Reader
from epochwatch.store.writer import Store


@click.command("resend")
@config_argument
@json_option
def command(config: Path, as_json: bool) -> None:
    """Send again what an output refused, once the cause is mended.

    `epochwatch export CONFIG --what refused` lists the records and the reasons. One that is refused again is set aside
    again.

    \b
    epochwatch resend slope.toml
    """
    settings = load_config(config)
    labels = {output.name: output.label for output in open_outputs(settings)}
    Reader(settings.data_dir).close()  # says so if there is no store
    with Store(settings.data_dir) as store:
        queued = requeue(store, labels)
        left = sum(1 for _ in store.refused())
    if as_json:
        print_document({"queued": queued, "left": left})
        return
    for name, count in queued.items():
        say(f"Queued again for {labels[name]}: {count}.")
    if left:
        say(f"Still set aside, being damaged or for an output that is not in the settings: {left}.")
    if queued:
        say("They go out " + ("within a minute." if is_running(settings.data_dir) else "when the daemon is started."))
    elif not left:
        say("No record is set aside.")
