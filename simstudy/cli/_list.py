"""`simstudy list`."""

import textwrap

import click

from simstudy.cli._shared import show


@click.command("list")
def command() -> None:
    """Show the built-in studies and papers."""
    from simstudy._config import catalog
    from simstudy._config.grid import Grid
    from simstudy._config.resolve import resolve
    from simstudy._config.yaml_file import read_yaml
    from simstudy._errors import listed
    from simstudy._report.table import Table

    rows = []
    for name in catalog.studies():
        study = resolve(name).study
        scenarios, methods = (
            len(Grid(study)),
            listed(study.methods, most=3),
        )
        rows.append([name, methods, f"{scenarios:,}", f"{study.replicates:,}"])
    header = ["study", "methods", "scenarios", "replicates"]
    show(Table("Studies, for `simstudy run`", [header], rows, stub=2))

    lines = ["Papers, for `simstudy reproduce`"]
    for name, file in catalog.papers().items():
        paper = read_yaml(file)
        lines += [name, textwrap.indent(textwrap.fill(paper["citation"], 90), "  ")]
        if paper["data"]:
            lines.append(f"  Reads from --data-dir: {', '.join(paper['data'])}")
    show("\n".join(lines))
