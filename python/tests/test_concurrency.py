"""Threads, processes, signals and progress. The time limits only catch what would hang."""

import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sweep_ode
from sweep_ode import Study
from sweep_ode._toml import to_toml

PATIENCE = 120


def test_threads_share_a_study(decay):
    study, draw = Study(decay), np.random.default_rng(0)
    tasks = [{"ka"[n % 2]: draw.random(draw.integers(1, 3000))} for n in range(60)]
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(study.evaluate, tasks))
    assert all(
        runs.equals(Study(decay).evaluate(rows)) for runs, rows in zip(found, tasks, strict=True)
    )


def test_threads_run_into_one_folder(sampled):
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda _: sweep_ode.run(sampled, "out", samples=20_000).runs, range(3))
    wanted = sweep_ode.run(sampled, samples=20_000).runs
    assert all(runs.equals(wanted) for runs in found)


@pytest.mark.filterwarnings("ignore::sweep_ode.SweepWarning")
@pytest.mark.parametrize("name", ["from_file", "vector_weather", "sbml_prcc"])
def test_a_pickled_study_needs_none_of_its_files(name, studies):
    study = Study(shutil.copytree(studies, Path("copy")) / f"{name}.toml", samples=40)
    packed, wanted = pickle.dumps(study), sweep_ode.run(study).runs
    shutil.rmtree("copy")
    assert pickle.loads(packed).evaluate(wanted).equals(wanted)
    assert sweep_ode.run(pickle.loads(packed)).runs.equals(wanted)


def in_a_worker(study, k):
    runs, series = study.evaluate({"k": np.full(20_000, k), "sample": range(20_000)}, series=True)
    results = sweep_ode.run(study)
    return runs["left"][0], series["x"].to_numpy()[2], results.prcc["prcc"][0], results


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_of_processes(method, sampled, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    study = Study(sampled)
    *wanted, kept = in_a_worker(study, 1)
    # This starts Polars' threads, which a forked child does not have.
    pl.read_parquet(kept.folder / "runs.parquet").sort("k")
    with multiprocessing.get_context(method).Pool(2) as pool:
        found = pool.starmap_async(in_a_worker, [(study, 1)] * 4).get(PATIENCE)
    assert all(values == wanted and results.runs.equals(kept.runs) for *values, results in found)
    assert kept.folder.exists()


@pytest.mark.parametrize("call", ["run", "evaluate"])
def test_ctrl_c_stops_the_work_that_lets_other_threads_run(call, endless):
    study = Study(endless)
    # Quick calls lead the next one to be tried without threads.
    assert [study.evaluate({"w": 0})["x"][0] for _ in range(3)] == [1, 1, 1]
    threads = len(os.listdir("/proc/self/task"))
    # The timer's thread can send the signal only while the GIL is free.
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sweep_ode.run(study, "out") if call == "run" else study.evaluate({"w": np.ones(100)})
    timer.join()
    time.sleep(0.1)
    assert len(os.listdir("/proc/self/task")) <= threads
    assert study.evaluate({"w": 0})["x"].to_list() == [1]


def test_ctrl_c_stops_the_command(endless, program):
    Path("study.toml").write_text(to_toml(endless))
    for command, status in ("run", 130), ("check", -signal.SIGINT):
        with subprocess.Popen([program, command, "study.toml"], stdout=subprocess.PIPE) as child:
            while command == "run" and not Path("results/study/parts").exists():
                time.sleep(0.01)
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.wait(PATIENCE) == status


def test_long_work_shows_progress_and_resumes(endless, monkeypatch, capsys):
    monkeypatch.setattr("sweep_ode._progress.DELAY", 0)
    study = endless | {"time": {"end": 3e3}, "sampling": {"samples": 20_000}, "vary": {"w": [1, 2]}}
    study["solver"]["audit"] = False
    show = sweep_ode._progress.Progress.__call__

    def interrupt(self, done, total):
        show(self, done, total)
        if done:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="again to resume"):
        patch.setattr("sweep_ode._progress.Progress.__call__", interrupt)
        sweep_ode.run(study, "out", threads=1)
    assert " of 20,000 samples" in capsys.readouterr().err
    assert list(Path("out/parts").glob("*.parquet"))
    runs = sweep_ode.run(study, "out", quiet=True).runs
    assert not capsys.readouterr().err
    np.testing.assert_allclose(runs["x"], 2 - np.cos(3e3 * runs["w"].to_numpy()), atol=1e-2)
