"""What the commands that change something in the daemon share."""

import getpass
from typing import Any

import click

from epochwatch.cli.printing import print_document, say
from epochwatch.config.root import Config
from epochwatch.service.daemon.control import send


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


by_option = click.option("--by", metavar="NAME", default=_user, help="Who does it.  [default: your login name]")
why_option = click.option("--why", metavar="TEXT", required=True, help="The reason, for the log.")


def act(config: Config, as_json: bool, **request: Any) -> None:
    reply = send(config, {key: value for key, value in request.items() if value is not None})
    if as_json:
        print_document(reply)
    else:
        say(reply["message"])
