"""`perishopt replicate`."""

import typer

from perishopt.cli import options as o


def replicate(model: o.AnyModel = None, output: o.Output = None) -> None:
    """Show each number that the papers print beside the computed one.

    The exit status is 0 when only the known errata differ.

    \b
    Example:
      perishopt replicate chowdhury -o chowdhury.xlsx
    """
    from perishopt.batch.output import check_target, replace_atomically, report_write_errors
    from perishopt.cli.terminal import say
    from perishopt.cli.views import replication
    from perishopt.common.arrays import objects
    from perishopt.studies.latex.paper_table import TexWriter
    from perishopt.studies.replicate import VERDICTS, Figure, replicate
    from perishopt.tables.source import Column, Dialect
    from perishopt.tables.writers import check_format, open_writer

    if output is None:
        figures = replicate(model)
    else:
        check_format(output, 0, 0)
        with replace_atomically(check_target(output)) as partial, report_write_errors(output):
            figures = replicate(model)
            columns = [Column(name, "carried") for name in Figure._fields]
            writer = open_writer(partial, output.suffix, columns, Dialect(), TexWriter)
            writer.write([objects(column) for column in zip(*figures, strict=True)])
            writer.close()
    replication(figures, VERDICTS)
    rows = len({(figure.model, figure.source) for figure in figures})
    differing = [figure for figure in figures if figure.verdict == "differs"]
    new = sum(not figure.known_erratum for figure in differing)
    ending = f"{new} of them not known errata" if new else "all known errata"
    say(f"{rows} rows, {len(figures)} printed figures: {len(differing)} differ, {ending}.")
    raise typer.Exit(bool(new))
