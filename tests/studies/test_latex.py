"""-o OUT.tex: a table that prints what it was given, and fits on a page."""

import json
import re
import shutil
import subprocess
import unicodedata

import pandas as pd
import pytest

from perishopt.studies.latex.booktabs import format_numbers
from perishopt.studies.latex.escaping import escape_text
from perishopt.studies.latex.typeset import letter
from tests.helpers import ROOT, example, run, solved

NAMES = [
    "Fish & chips", "50% off", "a_b", "back\\slash \\input{x}", "[new] $1 #2", "*star* ~^ <|>",
    'say "hi" -- !`', "Crème brûlée", "Żółć ąę İı Øß þ", "Phở", "牛奶 молоко 🥛", "€ ½ ±θ°",
    "two\nlines\x07", "=Milk",
]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("R&D 5% a_b", r"R\&D 5\% a\_b"),
        ("\\{x}", r"\textbackslash{}\{x\}"),
        ("[1]*", "{[}1{]}{*}"),
        ("e\u0301í", r"\'{e}\'{\i}"),
        ("a--b – θ", r"a-{}-b {--} $\theta$"),
        ("a\n\nb", "a b"),
        ("1½ lb, ¾ cup", "1~1/2 lb, 3/4 cup"),
        ("10⁴ 10⁻¹² CO₂", "10$^{4}$ 10$^{-12}$ CO$_{2}$"),
        ("5㎡ 1① ﬁ™", r"5m$^{2}$ 1(1) fi\texttrademark{}"),
        ("牛", r"{\ifdefined\Umathcode 牛\else [U+725B]\fi}"),
    ],
)
def test_escaping(text, latex):
    assert escape_text(text) == latex


def test_a_column_is_rounded_alike_unless_that_would_hide_a_number():
    assert format_numbers([643.9071, -41.5, float("nan")]) == ["643.91", "$-41.50$", ""]
    assert format_numbers([0.5, 2.25]) == ["0.50", "2.25"]
    assert format_numbers([250.0, 0.002, 3e-12]) == ["250", "0.002", r"$3.00\times10^{-12}$"]


def test_a_symbol_with_a_typed_subscript_is_still_a_letter():
    assert [letter(symbol).text for symbol in ("t₁", "θ₀")] == ["t_{1}", r"\theta_{0}"]


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    rows = [
        example() | {"item": name, "my_note %": f"{name} " * 9, "unit_cost": 5 + i}
        for i, name in enumerate(NAMES)
    ]
    pd.DataFrame(rows).to_csv(folder / "odd.csv", index=False)
    short = [rows[0] | {"item": name} for name in ("a", "[new]", "*star")]  # These do not wrap.
    pd.DataFrame(short).to_csv(folder / "short.csv", index=False)
    pd.DataFrame(rows[:1]).to_csv(folder / "one.csv", index=False)
    calls = {
        "solve": [folder / "odd.csv"],
        "sensitivity": [folder / "one.csv", "--only", "unit_cost,base_demand"],
        "plan": [folder / "short.csv", "--limit", "peak_stock<=5000"],
        "compare": [folder / "one.csv", "--solvers", "ipopt"],
        "fit": [ROOT / "data" / "sales.csv"],
        "replicate": ["shah_naik"],
        "template": ["chowdhury"],
    }
    for command, arguments in calls.items():
        run(command, *arguments, "-o", folder / f"{command}.tex")
    return {command: folder / f"{command}.tex" for command in calls}


def test_a_sensitivity_table_begins_with_the_policy_at_each_step(tables):
    text = tables["sensitivity"].read_text(encoding="utf-8")
    first = text[text.index(r"\toprule") : text.index(r"\bottomrule")].splitlines()
    lines = [line.removesuffix(r" \\").split(" & ") for line in first]
    headings, base = lines[1 : first.index(r"\midrule")], lines[first.index(r"\midrule") + 1]
    assert headings[-1][-1] == "Profit"
    assert {"$p$", "$t_{1}$", "$T$"} <= set(headings[-1])
    assert base[:3] == ["base case", "0", ""]
    assert float(base[-1]) == pytest.approx(solved(unit_cost=5)["profit"], abs=0.01)
    assert [line.split(" & ")[:3] for line in first[-2:]] == [
        ["unit cost $c$", "25", "6.25"], ["unit cost $c$", "50", "7.50"],
    ]  # fmt: skip
    assert r"Item: Fish \& chips" in text
    assert r"% In every row, order\_cost is 250" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("switch", [r"\iffalse", r"\iftrue"])
def test_every_commands_table_compiles_and_fits_the_page(tables, tmp_path, switch):
    body = "".join(path.read_text(encoding="utf-8") for path in tables.values())
    body = body.replace(r"\iffalse", switch)
    document = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    call = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, timeout=120)
    log = (tmp_path / "paper.log").read_text(encoding="latin-1")
    assert re.findall(r"^(?:!|Overfull|Missing character).*", log, re.MULTILINE) == []
    assert done.returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ("pdflatex", "pdftotext"))), reason="needs pdflatex")
def test_the_printed_page_keeps_fractions_powers_and_codes(tmp_path):
    rows = [
        example(item="1½ lb", sku=340123450000000017),
        example(item="10⁴ cells", sku=5012345678900),
    ]
    (tmp_path / "in.json").write_text(json.dumps(rows))
    run("solve", tmp_path / "in.json", "--no-prove", "-o", tmp_path / "table.tex")
    table = (tmp_path / "table.tex").read_text(encoding="utf-8").replace(r"\iffalse", r"\iftrue")
    # Every character with a plain form, doubled so that scripts meet, must compile too.
    variants = (c for c in map(chr, range(0xA0, 0x10000)) if unicodedata.decomposition(c))
    others = "\n".join(text for c in variants if "U+" not in (text := escape_text(c + c)))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}{table}\newpage {others}\end{{document}}")
    for call in ("pdflatex -interaction=nonstopmode paper.tex", "pdftotext -l 1 -bbox paper.pdf"):
        subprocess.run(call.split(), cwd=tmp_path, capture_output=True, timeout=120, check=True)
    page = (tmp_path / "paper.html").read_text(encoding="utf-8")
    words = re.findall(r">([^<]*)</word>", page)
    assert "1 1/2 lb" in " ".join(words)
    assert {"340123450000000017", "5012345678900"} <= set(words)
    assert "10$^{4}$ cells" in table
