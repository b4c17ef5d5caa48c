"""`epochwatch password`."""

import sys

import click

from epochwatch.config.accounts import hashed
from epochwatch.errors import InputError


@click.command("password")
def command() -> None:
    """Hash a password, to stand as `password` in [web] or [[web.account]].

    It is asked for twice, or read from standard input.

    \b
    epochwatch password
    """
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    if not password or not password.isprintable():
        raise InputError("a password is one line of printable text, and not empty")
    click.echo(hashed(password))
