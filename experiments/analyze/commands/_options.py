"""The flags that say how to read a user's table, which `analyze` and `plan` share."""

from collections.abc import Callable

import click

_READING = [
    click.option("--reference", metavar="METHOD", help="The established method."),
    click.option("--test", metavar="METHOD", help="The method that is compared with it."),
    click.option(
        "--subject",
        metavar="COLUMN",
        help="The subjects' labels, or none if each row is a subject.",
    ),
    click.option("--method", metavar="COLUMN", help="The methods' names, in a long table."),
    click.option(
        "--reading", metavar="COLUMN", help="The labels that link readings in pairs or visits."
    ),
    click.option("--value", metavar="COLUMN", help="The measurements, in a long table."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option(
        "--linked/--unlinked", default=None, help="Whether readings form pairs [if labelled]."
    ),
]


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_READING):
        command = option(command)
    return command
