"""Sharded runs end as unbroken ones do, though they are killed and their parts are damaged.

Usage: check_kills.py [KILLS [SEED]]. After each kill it does what `sweep status` says is left.
Half of the runs are first finished with fewer samples, and are then killed as they grow.
A kill counts only if it has ended a live process. The seed fixes the choices, but not the timing.
"""

import json
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from common import SWEEP, check, scratch, sweep

STUDY = """
sampling = { method = "random", samples = 1 }
vary = { beta = [0.2, 0.6], gamma = [0.05, 0.15], start = [-0.1, 1] }
time = { end = 300, points = 3 }
solver.method = "runge-kutta"
outputs = { peak = "peak(I)", I = "series(I)" }
prcc.outputs = ["peak"]

[model]
parameters = { beta = 0.3, gamma = 0.1, start = 1 }
initial = { S = 99, I = "sqrt(start)" }
equations = { S = "1 - beta*S*I/100 - S/100", I = "beta*S*I/100 - gamma*I" }
"""
SAMPLES, SHARDS = 1500, 3
RUN, MERGE = "run study.toml --out out", "merge out"


def outcome(folder: Path) -> dict[str, object]:
    manifest = json.loads((folder / "manifest.json").read_text())
    tables = {path.name: path.read_bytes() for path in folder.glob("*.parquet")}
    return {**tables, **manifest, "timings": None, "report": (folder / "report.html").exists()}


class Trial:
    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.out, self.random = folder, folder / "out", random.Random(seed)
        self.kills: Counter[str] = Counter()
        self.damages: Counter[str] = Counter()
        # The latest moment of a kill. It follows the commands' times, however busy the machine is.
        self.seconds = {"shard": 0.03, "merge": 0.03, "run": 0.03}
        sweep("run", "study.toml", "--out", "unbroken", f"--samples={SAMPLES}", cwd=folder)
        self.wanted = outcome(folder / "unbroken")

    @staticmethod
    def kind(line: str) -> str:
        return "shard" if "--shard" in line else line.split()[0]

    def start(self, line: str) -> subprocess.Popen[str]:
        command = [str(SWEEP), *line.split(), "--threads", "2", "--quiet"]
        return subprocess.Popen(
            command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )

    def interrupt(self, lines: list[str]) -> None:
        """Starts the commands together, and kills each at a moment of its own."""
        started = time.perf_counter()
        processes = [self.start(line) for line in lines]
        moments = [self.random.uniform(0, self.seconds[self.kind(line)]) for line in lines]
        for moment, place in sorted(zip(moments, range(len(lines)), strict=True)):
            time.sleep(max(started + moment - time.perf_counter(), 0))
            processes[place].kill()
        for line, process in zip(lines, processes, strict=True):
            said = process.communicate()[1]
            is_killed = process.returncode == -signal.SIGKILL
            self.seconds[self.kind(line)] *= 1.06 if is_killed else 0.85
            if is_killed:
                self.kills[self.kind(line)] += 1
            elif process.returncode != 0 and not re.search("be merged yet|run.json is dam", said):
                check(False, f"`{line}` exited with {process.returncode}: {said}")

    def damage(self) -> None:
        parts = sorted(self.out.glob("parts/*.parquet"))
        if not parts:
            return
        ways = ["cut", "flipped", "deleted", "zeroed", "misnamed", "stray", "plan"]
        path, way = self.random.choice(parts), self.random.choice(ways)
        if way == "plan":
            path = self.out / "parts" / "run.json"
            # Tables without a plan or a manifest could be another study's, and need --force.
            if not path.exists() or any(self.out.glob("*.parquet")):
                return
        content = bytearray(path.read_bytes() or b"?")
        place = self.random.randrange(len(content))
        match way:
            case "cut":
                path.write_bytes(content[:place])
            case "flipped" | "plan":
                content[place] ^= 1 << self.random.randrange(8)
                path.write_bytes(content)
            case "deleted":
                path.unlink()
            case "zeroed":
                path.write_bytes(bytes(len(content)))
            case "misnamed":
                chunk = self.random.choice(parts).name.split("-")[2]
                path.with_name(re.sub(r"-\d{6}-", f"-{chunk}-", path.name)).write_bytes(content)
            case _:
                home = self.random.choice([self.out, self.out / "parts"])
                (home / f".sweep-tmp-another-node-{place}").write_bytes(content[:place])
        self.damages[way] += 1

    def next_commands(self, samples: int) -> list[str]:
        command = [str(SWEEP), "status", "out"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        said, shards = done.stdout + done.stderr, list(range(1, SHARDS + 1))
        run = f"{RUN} --samples {samples}"
        if said.startswith(f"Finished: {samples:,} "):
            return []
        if "run `sweep merge" in said:
            return [self.random.choice([MERGE, MERGE, run])]
        if "remove that file" in said:
            (self.out / "parts" / "run.json").unlink()
        elif missing := re.search(r"Missing shards, of \d+: (.*)", said):
            spans = re.findall(r"(\d+)(?:-(\d+))?", missing[1])
            shards = [k for low, high in spans for k in range(int(low), int(high or low) + 1)]
        elif said.startswith("Finished") and self.random.random() < 0.3:
            return [run]
        elif not re.search("^Finished|holds no run|the same `sweep run`", said):
            check(False, f"status says what to do: {said}")
        chosen = self.random.choices(shards, k=self.random.randint(1, 2))
        return [f"{run} --shard {number}/{SHARDS}" for number in chosen]

    def reach(self, samples: int) -> None:
        for _ in range(1000):
            if not (lines := self.next_commands(samples)):
                return
            if self.random.random() < 0.4:
                self.damage()
            self.interrupt(lines)
        check(False, "the run comes to an end")

    def one_run(self, grows: bool) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        if grows:
            self.reach(self.random.randrange(100, SAMPLES))
        self.reach(SAMPLES)
        # It draws the report, if the last merge was killed before that.
        sweep(*RUN.split(), f"--samples={SAMPLES}", cwd=self.folder)
        found = outcome(self.out)
        if differing := [
            key for key in found | self.wanted if found.get(key) != self.wanted.get(key)
        ]:
            check(False, f"a killed run ends as an unbroken one, but {differing} differ")
        if left := [*self.out.glob("parts"), *self.out.rglob(".sweep-tmp-*")]:
            check(False, f"a finished run is tidy, but has {left}")


if __name__ == "__main__":
    kills, seed = [*map(int, sys.argv[1:]), *[150, 1][len(sys.argv) - 1 :]]
    with scratch() as folder:
        (folder / "study.toml").write_text(STUDY)
        trial, runs = Trial(folder, seed), 0
        while trial.kills.total() < kills:
            trial.one_run(grows=runs % 2 == 0)
            runs += 1
        print(f"{trial.kills.total()} kills: {dict(trial.kills)}")
        print(f"{trial.damages.total()} damages: {dict(trial.damages)}")
        check(True, f"{runs} runs ended with the tables and the manifest of an unbroken one")
