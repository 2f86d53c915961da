"""The printed equations: read back and evaluated, and compiled by TeX."""

import math
import re
import shutil
import subprocess

import pyomo.environ as pyo
import pytest

from perishopt.models.catalog import gallery, model_ref
from perishopt.models.model import model_for
from perishopt.studies.latex.equations import _RegimeEquations, as_latex
from tests.helpers import MODELS, PAPERS, ROOT, example, refusal, run, slow_except, write_rows

_TOKEN = re.compile(r"@\d+@|\\[a-z]+|[\d.]+|\S")
_FUNCTIONS = {r"\ln": math.log, r"\exp": math.exp, r"\sqrt": math.sqrt}


def read(text, values):
    """The value of a formula, given that of each symbol. It knows nothing of the printer."""
    text = re.sub(r"\\notag \\\\\n  &\\quad \{\}|\\(left|right|Big[lr]|times|cdot|,)", " ", text)
    symbols = sorted(values, key=len, reverse=True)
    pattern = "|".join([r"\\frac|\\exp|\\ln|\\sqrt", *map(re.escape, symbols)])
    marked = re.sub(pattern, lambda m: f"@{symbols.index(m[0])}@" if m[0] in values else m[0], text)
    tokens = [*_TOKEN.findall(marked), "}"]

    def total():
        value = 0 if tokens[0] == "-" else product()
        while tokens[0] in "+-":
            value += (1 if tokens.pop(0) == "+" else -1) * product()
        return value

    def product():
        value = 1
        while tokens[0] not in "+-)}|":
            base = atom()
            value *= base ** atom() if tokens[0] == "^" and tokens.pop(0) else base
        return value

    def atom():
        token = tokens.pop(0)
        if token in "({":
            return (total(), tokens.pop(0))[0]
        if token == r"\frac":
            return atom() / atom()
        if token in _FUNCTIONS:
            return _FUNCTIONS[token](atom())
        return (
            values[symbols[int(token[1:-1])]]
            if "@" in token
            else float(token.replace("e", str(math.e)))
        )

    value = total()
    assert tokens == ["}"], text
    return value


@pytest.mark.parametrize("name", slow_except(PAPERS, "ghobadi", "chowdhury"))
def test_each_printed_term_has_the_value_of_the_models_own(name):
    model = model_for(model_ref(name))
    for structure in list(model.structures(counts=(3,)))[:4]:
        m = model.template(structure)
        for k, part in enumerate(m.component_data_objects(pyo.Param)):
            part.set_value(
                part.value if part.value > 9 else 0.3 + k / 50
            )  # So that little cancels.
        for k, variable in enumerate(m.component_data_objects(pyo.Var)):
            variable.set_value(1.1 + k / 3)
        page = _RegimeEquations(model.formulation, m)
        named = m.component_data_objects((pyo.Param, pyo.Var, pyo.Expression))
        shown = [part for part in named if page.typeset.known.get(id(part))]
        values = {page.typeset(part).text: pyo.value(part) for part in shown}
        terms = [e for e in page.equations if e.group == "The terms are"]
        assert {"profit", "order_quantity", "cost_holding"} <= {e.name for e in terms}
        for term in terms:
            expected = pyo.value(m.find_component(term.name))
            assert read(term.text.partition("&=")[2], values) == pytest.approx(expected, 1e-6), term


def printed(name, **settings):
    return as_latex(model_for(model_ref(gallery().get(name, name))), settings)


def test_a_paper_keeps_its_symbols_and_its_closed_forms():
    text = printed("ghobadi")
    assert r"D &= a + \mu - b\, p" in text
    assert r"\frac{D\, \left(e^{\theta\, (t_{1} - t_{d})} - 1\right)}{\theta}" in text
    assert text.count("t_{1} &\\le T") == 1  # What the regimes share is printed once.
    assert re.search(r"Regime decay.*t_\{1\} &\\ge t_\{d\}.*Regime fresh", text, re.DOTALL)
    assert "t_{1} &= T" in printed("ghobadi", shortages="no", regime="fresh")
    assert "p_{3}" in printed("chowdhury", periods="3")


def test_a_model_in_rates_is_printed_as_its_differential_equation_and_integrals():
    text = printed("display_stock")
    assert r"\frac{dI}{dt} &= -\alpha\, I(t)^{\beta} - \theta\, I(t)" in text
    assert r"\text{for } 0 \le t \le T, \text{ with } I(T) = r" in text
    assert r"\int_{0}^{T} I(t)\, dt" in text
    assert "Q &= I(0) - r" in text
    assert r"-\int_{t_{1}}^{H} I_{2}(t)\, dt" in printed("ramp")
    assert r"\int_{0}^{\infty} \min(x, z)" in printed("one_season")
    assert r"\mathcal{L}(z)" in printed("lead_time")


def test_what_changes_no_equation_is_refused():
    assert "Did you mean shortages?" in refusal(
        "models", "ghobadi", "--latex", "--set", "shortage=no"
    )
    assert "give decay or fresh" in refusal("models", "ghobadi", "--latex", "--set", "regime=x")
    assert "needs a model" in refusal("models", "--latex")


def compiled(folder):
    """What pdflatex says of paper.tex, once it has compiled it."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=200, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return log


AWKWARD = r"""
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter

def build(m, regime):
    m.revenue = pyo.Expression(expr=m.gain_rate * pyo.log(1 + m.x_1) + m.odd * m.n)
    m.cost_of_it = pyo.Expression(expr=m.x_1 + m.n**2 / m.other)
    m.cap = pyo.Constraint(expr=(1, m.x_1, 9), doc="100% of R&D\n\\end{align}")

FORMULATION = Formulation(
    "50% off_peak\n\\undefined", regimes=["R&D_#1", "b"], basis="per $ & ^", build=build,
    parameters=[Parameter("gain_rate", "Fish & chips_100% \\ {", "$/m^2", "\u03b8"),
                Parameter("odd", "~", "#", "\\undefined{"), Parameter("other", "", "", "\\beta_2")],
    decisions=[Decision("x_1", "[a]", "%"), Decision("n", "Vans", "count", maximum=3, whole=True)],
    example={"gain_rate": 5, "odd": 1, "other": 1},
)
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_every_model_and_an_explanation_compile_within_the_page(tmp_path):
    (tmp_path / "awkward.py").write_text(AWKWARD, encoding="utf-8")
    awkward = run("models", tmp_path / "awkward.py", "--latex").stdout
    assert r"\frac{n^{2}}{\beta_{2}}" in awkward
    rows = example(item="Fish & chips_50% \\x", max_price=35), example(item="#2", min_price=60)
    run("explain", write_rows(tmp_path / "in.csv", *rows), "-o", tmp_path / "evidence.tex")
    body = "\n".join([awkward, *map(printed, (*MODELS, *gallery())), r"\input{evidence}"])
    head = r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(head + body + r"\end{document}", encoding="utf-8")
    log = compiled(tmp_path)
    assert max(map(float, re.findall(r"hbox \(([\d.]+)pt too wide", log)), default=0) < 20


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_manuals_page_ends_in_a_paper(tmp_path, monkeypatch):
    from tests.project.test_docs import blocks, run_page

    page = ROOT / "docs" / "paper.md"
    monkeypatch.chdir(tmp_path)
    run_page(page)
    ((_, document),) = blocks(page, "tex")
    (tmp_path / "paper.tex").write_text(document)
    assert "too wide" not in compiled(tmp_path)
