"""A study on a real Slurm: submit, cancel a task, submit again, and compare with a local run.

It starts a private one-node cluster on 127.0.0.1, and stops it again. It needs root, and Debian's
slurm-wlm and munge.
"""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from common import STUDIES, SWEEP, check, execute, scratch, sweep


def wait_until(holds: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"FAILED: timed out waiting for {what}")
        time.sleep(0.2)


def free_ports() -> list[int]:
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind(("127.0.0.1", 0))
        return [listener.getsockname()[1] for listener in (first, second)]


def configuration(folder: Path) -> str:
    host, (controller, node) = socket.gethostname().split(".")[0], free_ports()
    return f"""
        ClusterName=sweep
        SlurmctldHost={host}(127.0.0.1)
        SlurmctldPort={controller}
        SlurmdPort={node}
        SlurmUser=root
        AuthInfo=socket={folder}/munge.socket
        CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
        ProctrackType=proctrack/linuxproc
        TaskPlugin=task/none
        MpiDefault=none
        MailProg=/bin/true
        SelectType=select/cons_tres
        SelectTypeParameters=CR_CPU
        MaxArraySize=5
        SchedulerParameters=batch_sched_delay=0,sched_interval=1
        SlurmdParameters=config_overrides
        StateSaveLocation={folder}/state
        SlurmdSpoolDir={folder}/spool
        SlurmctldPidFile={folder}/slurmctld.pid
        SlurmdPidFile={folder}/slurmd.pid
        NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=2000
        PartitionName=all Nodes={host} Default=YES
    """


@contextmanager
def daemon(folder: Path, *command: str) -> Iterator[None]:
    log = folder / f"{command[0]}.out"
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield
        except SystemExit:
            print(log.read_text()[-2000:])
            raise
        finally:
            process.terminate()


@contextmanager
def cluster() -> Iterator[None]:
    with scratch() as folder, ExitStack() as running:
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        (folder / "slurm.conf").write_text(configuration(folder))
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
        running.enter_context(daemon(folder, *munge))
        wait_until((folder / "munge.socket").exists, "munge")
        running.enter_context(daemon(folder, "slurmctld", "-D"))
        running.enter_context(daemon(folder, "slurmd", "-D"))
        wait_until(lambda: "idle" in subprocess.getoutput("sinfo -h -o %T"), "the node")
        running.callback(subprocess.run, ["scancel", "--partition=all"], check=False)
        yield


def drain() -> None:
    wait_until(lambda: not execute("squeue", "-h").strip(), "the jobs")


def tables(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("*.parquet")}


def study_text() -> str:
    text = (STUDIES / "lhs_prcc.toml").read_text().replace("1_000_000", "200_000")
    return text.replace("models/", f"{STUDIES}/models/")


def refusal(*arguments: str | Path) -> str:
    done = subprocess.run([SWEEP, *arguments], capture_output=True, text=True, check=False)
    return done.stderr if done.returncode != 0 else ""


def submitted(printed: str) -> list[str]:
    return [line.split()[2].rstrip(":") for line in printed.splitlines()]


def check_resubmission(folder: Path) -> None:
    text = study_text()
    study, out = folder / "my study.toml", folder / "it's 100% $(out)"
    study.write_text(text)
    sweep("run", study, "--out", folder / "local")
    submit: list[str | Path] = ["submit", study, "--shards", "4", "--out", out]

    printed = sweep(*submit, "--", "--hold", "--cpus-per-task=1")
    array, merge = submitted(printed)
    check(f"scancel {array} {merge}" in refusal(*submit), "a queued run is not submitted twice")
    study.write_text("an edit that must not reach the queued jobs")
    execute("scancel", f"{array}_3")
    execute("scontrol", "release", f"{array}_[1-2,4],{merge}")
    drain()
    check("Missing shards, of 4: 3\n" in sweep("status", out), "the cancelled shard is missing")
    log = next(out.glob("slurm/*/merge-*.log")).read_text()
    check("rerun shard 3 of 4" in log, "the merge job names it")

    study.write_text(text)
    check("shards 3 of 4" in sweep(*submit), "only that shard is submitted again")
    drain()
    merged = tables(out)
    names = {"runs", "summary", "local", "prcc", "accuracy"}
    check(set(merged) == {f"{name}.parquet" for name in names}, "every table is there")
    check(merged == tables(folder / "local"), "the tables are a local run's")
    check((out / "report.html").exists() and not sweep(*submit), "the run is finished")


def check_flags(folder: Path) -> None:
    study, out = folder / "study.toml", folder / "flags"
    study.write_text(study_text())
    submit: list[str | Path] = ["submit", study, "--shards", "7", "--out", out]

    said = refusal(*submit, "--merge-flags=--partition=none", "--", "--hold")
    check("cancelled" in said and not execute("squeue", "-h"), "a rejected merge leaves no job")

    flags = ["--throttle=1", "--merge-flags=--time=7", "--", "-H", "-t9", "--mem-per-cpu", "10"]
    jobs = submitted(sweep(*submit, *flags))
    first, second, merge = (execute("scontrol", "show", "job", job) for job in jobs)
    check("ArrayTaskId=1-4%1 " in first, "the first array is throttled, and within MaxArraySize")
    check(f"afterany:{jobs[0]}" in second, "the second waits for it")
    check("MinMemoryCPU=10M" in first and "MinMemoryNode=" in merge, "the merge has its own memory")
    check("=00:09:00" in first and "=00:07:00" in merge, "--merge-flags overrides")
    execute("scancel", *jobs)

    sweep(*submit, "--", "--wait", env={"SLURM_MEM_PER_NODE": "1"})
    check(tables(out) == tables(folder / "local"), "--wait ends with a local run's tables")


if __name__ == "__main__":
    with cluster(), scratch() as folder:
        check_resubmission(folder)
        check_flags(folder)
