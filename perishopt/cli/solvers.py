"""`perishopt solvers`."""

from typing import Any

from perishopt.common.errors import InputError


def solvers() -> None:
    """Try each solver on a real problem, and say how to get the others."""
    from perishopt.api import solve
    from perishopt.cli.terminal import show, show_table
    from perishopt.models.catalog import Catalog
    from perishopt.models.describe import example_row
    from perishopt.models.model import model_for
    from perishopt.solvers.registry import solver_names

    # Every solver can take a model that has a procedure of its own and no count to search.
    ref = next(ref for ref, f in Catalog().loadable_models() if f.procedure and not f.count)
    table = [("solver", "works", "note")]
    for name in solver_names():
        try:
            result: Any = solve(example_row(model_for(ref)), solver=name).iloc[0]
        except InputError as error:
            table.append((name, "no", str(error)))
            continue
        works = result["status"] == "optimal"
        instead = f", by {result['solver']}: cyipopt is absent" * (result["solver"] != name)
        note = f"profit {result['profit']:.4f}{instead}" if works else result["message"]
        table.append((name, "yes" if works else "no", note))
    show_table(table, wrap={2})
    show("", f"Each tried the {ref.name} example. pyomo:NAME takes any solver that Pyomo knows.")
