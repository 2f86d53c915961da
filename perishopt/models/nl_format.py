"""Two faults on the way from a Pyomo model to a solver that reads AMPL's .nl files."""

import io
import re
from functools import cache

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

# A defined variable: its header and linear terms, and then any further expression.
_DEFINITION = re.compile(rb"^(V\d.*\n(?:\d.*\n)*)([ov].*\n(?:[onv\d].*\n)*)", re.MULTILINE)


@cache
def prepare_nl_writer() -> None:
    """Show Pyomo's writer each kind of comparison with a variable in it.

    It decides once, by the first that it meets, how to treat each kind. If that one holds only
    parameters it fails, and from then on takes every such comparison for a constant.
    """
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    tests = m.x <= 1, m.x == 1, pyo.inequality(0, m.x, 1)
    m.objective = pyo.Objective(expr=sum(pyo.Expr_if(test, m.x, 0) for test in tests))
    NLWriter().write(m, io.StringIO())


def safe_for_asl(text: bytes) -> bytes:
    """An .nl file with each defined variable's expression divided by 1.

    AMPL's solver library, which the ipopt executable uses, takes definitions apart. Its
    derivatives then come out wrong where one is just another plus a constant.
    """
    return _DEFINITION.sub(rb"\1o3\n\2n1\n", text)
