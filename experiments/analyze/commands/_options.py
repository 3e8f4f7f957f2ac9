"""The flags that say how to read a user's table, which `analyze` and `plan` share."""

from collections.abc import Callable
from typing import TypeAlias

import click

Command: TypeAlias = Callable[..., None]


def reading_options(*, several: bool) -> Callable[[Command], Command]:
    """With `several`, --test and --value may be repeated."""
    again = " Repeat it for several." if several else ""
    options = [
        click.option("--reference", metavar="METHOD", help="The established method."),
        click.option(
            "--test",
            metavar="METHOD",
            multiple=several,
            help=f"The method that is compared with it.{again}",
        ),
        click.option(
            "--subject",
            metavar="COLUMN",
            help="The subjects' labels, or none if each row is a subject.",
        ),
        click.option("--method", metavar="COLUMN", help="The methods' names, in a long table."),
        click.option(
            "--reading", metavar="COLUMN", help="The labels that link readings in pairs or visits."
        ),
        click.option(
            "--value",
            metavar="COLUMN",
            multiple=several,
            help=f"The measurements, in a long table.{again}",
        ),
        click.option("--sheet", help="The sheet of a workbook."),
        click.option(
            "--linked/--unlinked", default=None, help="Whether readings form pairs [if labelled]."
        ),
    ]

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate
