import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import psutil
import pytest

import perishopt
from benchmarks.draws import near_example
from perishopt.batch import job
from perishopt.batch.job import Sizing
from perishopt.solvers.session import Session
from tests.helpers import (
    COMMAND,
    environment,
    example,
    needs_posix,
    on_terminal,
    refusal,
    run,
    table,
    wait_until,
)

ROWS = 10_000


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """A file of several chunks, and the bytes of its unbroken run on one worker."""
    folder = tmp_path_factory.mktemp("batch")
    # The note makes it large enough that two workers start before it is read.
    rows = near_example("ghobadi", ROWS).assign(id=range(ROWS), note="n" * 100)
    rows.to_csv(folder / "in.csv", index=False)
    run("solve", folder / "in.csv", "-o", folder / "out.csv", "--jobs", 1)
    return folder / "in.csv", (folder / "out.csv").read_bytes()


@contextmanager
def under_way(source, target, *options):
    """The running command, once it has saved a chunk."""
    command = [*COMMAND, "solve", source, "-o", target, *map(str, options)]
    with psutil.Popen(
        command, stderr=subprocess.PIPE, text=True, env=environment(), start_new_session=True
    ) as process:
        try:
            wait_until(lambda: any(target.parent.glob(f"{target.name}.resume/chunk-*")))
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def gone(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(running, processes))


def test_two_workers_give_the_rows_of_one_in_their_order(monkeypatch):
    monkeypatch.setattr(job, "sizing", lambda *_: Sizing(chunk_rows=10, rows_per_worker=10))
    rows = near_example("ghobadi", 40)
    expected = perishopt.solve(rows, jobs=1)
    pd.testing.assert_frame_equal(perishopt.solve(rows, jobs=2), expected, check_exact=True)
    with ThreadPoolExecutor(2) as threads:
        found = perishopt.solve(rows, scheduler=threads)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.slow
def test_results_do_not_depend_on_jobs_and_keep_their_order(batch):
    source, expected = batch
    done = run("solve", source, "--jobs", 2)
    assert done.stdout.encode() == expected
    assert table(done)["id"].tolist() == list(range(ROWS))
    assert f"{ROWS:,} rows" in done.stderr


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 2), ("SIGINT", 2), ("SIGTERM", 1)])
def test_a_stopped_run_harms_nothing_and_resumes_to_the_same_rows(batch, tmp_path, stop, jobs):
    (source, expected), target = batch, tmp_path / "out.csv"
    target.write_text("an earlier result")
    with under_way(source, target, "--jobs", jobs) as process:
        children = process.children(recursive=True)
        process.send_signal(signal.Signals[stop])
        wait_until(lambda: gone([process, *children]), seconds=20)
        assert stop == "SIGKILL" or "--resume" in process.stderr.read()
    assert target.read_text() == "an earlier result"

    assert "--set or --sweep changed" in refusal(
        "solve", source, "-o", target, "--resume", "--set", "k=1"
    )
    (tmp_path / "other.csv").write_bytes(source.read_bytes() + b"\n")
    assert "input file changed" in refusal(
        "solve", tmp_path / "other.csv", "-o", target, "--resume"
    )
    run("solve", source, "-o", target, "--resume")
    assert target.read_bytes() == expected
    assert not (tmp_path / "out.csv.resume").exists()


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize("ending", ["refusal", "Ctrl-C"])
def test_workers_that_are_still_starting_end_quietly(batch, ending):
    solver = "nonsense" if ending == "refusal" else "ipopt"
    with psutil.Popen(
        [*COMMAND, "solve", batch[0], "--jobs", "2", "--solver", solver],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
        start_new_session=True,
    ) as process:
        wait_until(lambda: sum("Loky" in " ".join(c.cmdline()) for c in process.children()) == 2)
        children = process.children(recursive=True)
        if ending == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        lines = process.stderr.read().splitlines()
    assert ["no solver nonsense" in line for line in lines] == [True] * (ending == "refusal")
    wait_until(lambda: gone(children), seconds=20)


@pytest.mark.slow
def test_a_full_disk_can_be_resumed(batch, tmp_path):
    resource = pytest.importorskip("resource")
    (source, expected), target = batch, tmp_path / "out.csv"

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(expected) // 2,) * 2)

    assert "--resume" in refusal("solve", source, "-o", target, "--jobs", 1, preexec_fn=small_disk)
    assert not target.exists()
    damaged = tmp_path / "out.csv.resume" / "chunk-0000001.npz"
    damaged.write_bytes(damaged.read_bytes()[:1000])
    run("solve", source, "-o", target, "--resume")
    assert target.read_bytes() == expected


@pytest.mark.slow
@needs_posix
def test_a_killed_worker_is_replaced_and_a_second_run_is_kept_out(batch, tmp_path):
    (source, expected), target = batch, tmp_path / "out.csv"
    with under_way(source, target, "--jobs", 2) as process:
        process.suspend()
        assert "Another run" in refusal("solve", source, "-o", target)
        next(
            child for child in process.children() if "LokyProcess" in " ".join(child.cmdline())
        ).kill()
        process.resume()
        assert process.wait(60) == 0
    assert target.read_bytes() == expected


@pytest.mark.slow
def test_head_ends_it_quietly(batch):
    command = [*COMMAND, "solve", batch[0], "--jobs", "2"]
    with psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment()
    ) as process:
        assert process.stdout.readline().startswith(b"model,")
        children = process.children(recursive=True)
        process.stdout.close()
        assert process.stderr.read() == b""
    wait_until(lambda: gone(children), seconds=20)


def test_a_terminal_gets_a_progress_bar(one_row, tmp_path):
    screen = on_terminal("solve", one_row, "--sweep", "k=100:300:4001", "-o", tmp_path / "out.csv")
    assert all(part in screen for part in ("/4,001 rows", "rows/s", "left", "optimal"))


@pytest.mark.slow
def test_jobs_work_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        f"import perishopt\nprint('once')\nresults = perishopt.solve({example()!r}, jobs=2, "
        "sweep={'k': '100:300:4500'})\nprint((results.status == 'optimal').sum())"
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, env=environment()
    )
    assert (done.stdout, done.stderr) == ("once\n4500\n", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rows", "solver", "workers"),
    [
        ("ghobadi", 3000, "ipopt", 0),
        ("ghobadi", 50_000, "ipopt", 3),
        ("ghobadi", 10_000, "slsqp", 8),
        ("chowdhury", 100, "ipopt", 0),
        ("chowdhury", 1500, "ipopt", 3),
    ],
)
def test_workers_start_once_the_work_repays_them(monkeypatch, model, rows, solver, workers):
    class Started(Exception):
        pass

    class Stub:
        def __init__(self, jobs=0, solves=True):
            raise Started(jobs)

    monkeypatch.setattr("perishopt.batch.workers.cores", lambda: 8)
    monkeypatch.setattr("perishopt.batch.workers.Pool", Stub)
    monkeypatch.setattr("perishopt.batch.workers.Workers", Stub)
    with pytest.raises(Started, match=f"^{workers}$"):
        perishopt.solve(near_example(model, rows), solver=solver)


def test_hard_rows_are_stacked_apart_and_change_no_other_row(monkeypatch):
    rows = near_example("ghobadi", 40)
    plain = perishopt.solve(rows)
    stacks, solve = [], Session._solve

    def recorded(session, task, **settings):
        stacks.append(set(task.rows))
        return solve(session, task, **settings)

    monkeypatch.setattr(Session, "_solve", recorded)
    no_trade = pd.DataFrame([example(unit_cost=60, max_cycle_time=5)] * 2, index=[40, 41])
    mixed = perishopt.solve(pd.concat([rows, no_trade]))
    assert mixed["status"][40] == "unprofitable"
    assert {40, 41} in stacks
    assert all(stack <= {40, 41} or not stack & {40, 41} for stack in stacks)
    assert mixed["binding"][:40].isna().all()
    same = plain.columns.drop("binding")  # An empty column has no type.
    pd.testing.assert_frame_equal(mixed[:40][same], plain[same], rtol=1e-9)


@pytest.mark.slow
def test_any_executor_will_do():
    rows = near_example("kapoor", 4500)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(
            perishopt.solve(rows, scheduler=threads), perishopt.solve(rows, jobs=1)
        )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", *local]
    commands = [["scheduler", "--port", address.rpartition(":")[2], *local], worker, worker]
    (tmp_path / "elsewhere").mkdir()
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command],
            stderr=subprocess.DEVNULL,
            env=environment(),
            cwd=tmp_path / "elsewhere",
        )
        for command in commands
    ]
    yield address, processes[1:]
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_dask_survives_a_killed_worker_and_takes_a_users_model(batch, cluster, tmp_path):
    from distributed import Client

    (source, expected), (address, workers), target = batch, cluster, tmp_path / "out.csv"
    with Client(address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        with under_way(source, target, "--scheduler", address) as process:
            workers[0].kill()
            assert process.wait(150) == 0
        assert target.read_bytes() == expected

        run("new", "mine.py", cwd=tmp_path)
        template = run("template", "mine.py", cwd=tmp_path).stdout
        mine = run(
            "solve", "-", "--model", "mine.py", "--scheduler", address, input=template, cwd=tmp_path
        )
        assert table(mine)["status"][0] == "optimal"
        assert perishopt.solve(example(), scheduler=client)["profit"][0] == pytest.approx(643.91069)


def test_an_unreachable_scheduler_gets_a_clear_error(one_row, monkeypatch):
    monkeypatch.setattr("perishopt.batch.workers._CONNECT_SECONDS", 0.1)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert f"Cannot reach a Dask scheduler at {address}" in refusal(
        "solve", one_row, "--scheduler", address
    )
