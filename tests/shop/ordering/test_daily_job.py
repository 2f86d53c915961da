"""The job that cron runs each morning."""

import os
import re
import shlex
import subprocess
import time

import pandas as pd
import pytest

import perishopt
from tests.helpers import COMMAND, ROOT, environment, write_rows
from tests.shop.ordering.items import rough_rules, sales

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def test_a_count_that_was_not_renewed_is_a_warning(tmp_path):
    count = write_rows(tmp_path / "count.csv", {"item": "Milk", "on_hand": 15})

    def note_kinds(date):
        rules = {"item": "Milk", "order_up_to": 40}
        return perishopt.orders(rules, stock=count, date=date)["note_kinds"][0]

    assert note_kinds("today") == ""
    os.utime(count, (time.time() - 2 * 86_400,) * 2)
    assert (note_kinds("today"), note_kinds("2099-01-01")) == ("old_count", "")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Cron is for POSIX.")
def test_the_manuals_cron_lines_make_the_page_and_print_only_on_a_failure(tmp_path):
    manual = (ROOT / "docs" / "daily-job.md").read_text("utf-8")
    together, *apart = re.findall(r"^30 7 \* \* \* (.*)", manual, re.MULTILINE)
    program = tmp_path / ".venv" / "bin" / "perishopt"
    program.parent.mkdir(parents=True)
    program.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, COMMAND))} "$@"\n')
    program.chmod(0o755)
    history = sales({"Milk": 20, "Rye": 5})
    history["date"] += (
        pd.Timestamp.today().normalize() - pd.Timedelta(days=1) - history["date"].max()
    )
    files = {
        "rules.csv": pd.concat(rough_rules().assign(item=item) for item in ("Milk", "Rye")),
        "sales.csv": history,
        "count.csv": pd.DataFrame({"item": ["Milk"], "on_hand": 10}),
    }
    for name, frame in files.items():
        both = pd.concat(frame.assign(store=store) for store in ("North", "South"))
        both.to_csv(tmp_path / name, index=False)
        for folder in (tmp_path / "north", tmp_path / "south"):
            folder.mkdir(exist_ok=True)
            frame.to_csv(folder / name, index=False)

    def mail_from(line):
        command = ["sh", "-c", line.replace("/srv/shop", str(tmp_path))]
        done = subprocess.run(command, env=environment(), capture_output=True, timeout=300)
        return (done.stdout + done.stderr).decode()

    logs = []
    for lines in ([together], apart):
        for line in lines:
            assert re.search(r"Rye.*: It has no count", mail_from(line))
        logs.append(pd.read_csv(tmp_path / "log.csv"))
        (tmp_path / "log.csv").unlink()
    assert logs[0].equals(logs[1])
    assert (logs[0]["ordered"] > 0).tolist() == [True, False, True, False]
    pages = [page.read_text("utf-8") for page in tmp_path.rglob("today.html")]
    assert ["Rye" in page for page in pages] == [True] * 3

    count = pd.read_csv(tmp_path / "count.csv")
    pd.concat([count, count.assign(item="Rye")]).to_csv(tmp_path / "count.csv", index=False)
    assert mail_from(together) == ""
