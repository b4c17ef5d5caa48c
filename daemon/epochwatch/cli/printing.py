"""What the commands share for printing: JSON for programs, tables and progress for people.

rich is imported where it is used, so that a script that asks for JSON does not wait for it.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from epochwatch.plain import plain, printable

_LOG_EVERY = 10.0  # seconds

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")


_strict = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def print_line(record: dict[str, Any]) -> None:
    """One JSON object on one line."""
    try:
        line = _strict(record)  # most are plain already
    except (TypeError, ValueError):
        line = _strict(plain(record))
    sys.stdout.write(line + "\n")


def print_document(document: dict[str, Any]) -> None:
    print(json.dumps(plain(document), indent=2))


def say(text: str = "", *, err: bool = False) -> None:
    """A line for people. Control characters in users' text never reach the terminal."""
    click.echo("\n".join(printable(line) for line in text.split("\n")), err=err)


def print_table(title: str | None, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table whose cells are never read as markup. A heading that starts with `>` is aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in header:
        justify: Any = "right" if heading.startswith(">") else "left"
        table.add_column(Text(printable(heading.removeprefix(">"))), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text("-" if cell is None else printable(str(cell))) for cell in row))
    if title:
        say(title)
    # A pipe has no width of its own, and folded cells would defeat grep.
    Console(width=None if sys.stdout.isatty() else 400).print(table)
    say()


def millimetres(metres: float | None, digits: int = 1) -> str:
    return "-" if metres is None or metres != metres else f"{metres * 1000:z.{digits}f}"


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A progress bar on a terminal's standard error, or now and then a line in a log; call it with the share done."""
    if not sys.stderr.isatty():
        due = time.monotonic() + _LOG_EVERY

        def log(fraction: float) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_EVERY
                say(f"{label}: {fraction:.0%}", err=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
