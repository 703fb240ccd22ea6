"""Builds the fuzz targets and runs them under libFuzzer, on stable Rust and Linux.

Each target works in target/fuzz/NAME. Its `corpus` is kept between runs, and may be given more
seeds. The inputs that failed are in `findings`, and libFuzzer's report on each is in `log`.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILT = ROOT / "target" / "debug"
MEGABYTES = 2048
SECONDS_FOR_AN_INPUT = 60
# These take most of the time unless they are optimised.
BUSY = ["libfuzzer-sys", "toml", "toml_parser", "quick-xml", "csv", "csv-core", "annotate-snippets"]
STORED = """
model = { parameters = { k = 1, a = 2 }, initial.x = "a", equations.x = "-k*x" }
sampling.samples = 70
vary = { k = [0, 1], a = [1, 2] }
time = { end = 1, points = 2 }
solver = { audit = false, method = "runge-kutta" }
outputs = { y = "final(x)", x = "series(x)" }
"""
EXPRESSIONS = """
sum(N[a]*I[a](t - tau) for a in age for s in stage if a != young and s < size(stage))
if(a == old, I[a - 1], prod(g)) + f(rain(t - k), `x`)^2
under(other, at(R0, 1)) - elasticity(z, k)
critical(k, 0, 1, peak(x) > 2) + misfit(x, rain)
"""


def files(*patterns: str, under: Path = ROOT) -> Iterator[bytes]:
    return (path.read_bytes() for pattern in patterns for path in sorted(under.glob(pattern)))


def studies(_: Path) -> Iterable[bytes]:
    return files("studies/**/*.toml", "tests/cases/**/*.toml")


def expressions(folder: Path) -> Iterator[bytes]:
    """Those of the studies, in the names of the target's own model, in each of its places."""
    found = {text for study in studies(folder) for text in re.findall(rb'= "(.*[-+*(].*)"', study)}
    name = rb"\b(?!(?:t|R0|and|or|not)\b)[A-Za-z]\w*\b(?!\()"
    texts = [re.sub(name, lambda m: b"x" if m[0].isupper() else b"k", text) for text in found]
    texts += EXPRESSIONS.encode().splitlines()
    return (bytes([place]) + text for text in texts for place in range(6))


def tables(_: Path) -> Iterator[bytes]:
    yield from files("studies/*.csv", "tests/**/*.csv")
    for separator in [b",", b";", b"\t", b" "]:
        for table in [b",a,65+\na,1,2.5\n65+,3,4\nTotal,4,6.5", b"a,b\n2024-01-02,1%\n3/1/24,2"]:
            yield table.replace(b",", separator)


@dataclass
class Target:
    seeds: Callable[[Path], Iterable[bytes]]
    # The source whose strings make its dictionary.
    words: list[str]
    longest: int = 8192


TARGETS = {
    "expression": Target(expressions, ["expr", "study/outputs/terms"], 512),
    "study": Target(studies, ["model", "study", "sampling", "analysis", "expr/functions.rs"]),
    "table": Target(tables, ["store", "model/array_file.rs", "model/series.rs"], 1024),
    "sbml": Target(lambda _: files("studies/**/*.xml"), ["sbml"], 16384),
    "manifest": Target(
        lambda folder: [
            *files("*/manifest.json", under=folder),
            # A plan is read without its checksum too.
            *(
                plan.replace(b'"checksum"', b'"_"')
                for plan in files("*/parts/*.json", under=folder)
            ),
            *files("tests/fixtures/**/*.json"),
        ],
        ["status.rs", "model/keys.rs", "study", "sampling", "analysis"],
    ),
    "part": Target(lambda folder: files("*/parts/*-000000-*", under=folder), ["status.rs"]),
}


def build() -> None:
    subprocess.run(["cargo", "build"], cwd=ROOT, check=True)
    flags = [f"--config=profile.dev.package.{name}.opt-level=1" for name in BUSY]
    subprocess.run(
        ["cargo", "build", "--package=sweep-fuzz", "--examples", "--features=link", *flags],
        cwd=ROOT,
        env={**os.environ, "RUSTC_WORKSPACE_WRAPPER": str(ROOT / "fuzz" / "instrument")},
        check=True,
    )


def write_words(folder: Path, sources: list[str]) -> None:
    """The strings of the source: as a list, and in the form of libFuzzer's dictionaries."""
    patterns = [
        f"src/{name}" if name.endswith(".rs") else f"src/{name}/**/*.rs" for name in sources
    ]
    words = sorted(set(re.findall(rb'"([^\s"\\{}]{1,40})"', b"".join(files(*patterns)))))
    (folder / "words").write_bytes(b"\n".join(words))
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in words)
    (folder / "dictionary").write_text("".join(f'"{word}"\n' for word in escaped))


def prepare(folder: Path, target: Target) -> None:
    """Lays out the seeds, the dictionary, the files that studies name, and the stored folders."""
    for inner in ["corpus", "findings"]:
        (folder / inner).mkdir(parents=True, exist_ok=True)
    for source in ["studies", "tests/cases/keys", "tests/cases/language"]:
        shutil.copytree(ROOT / source, folder, dirs_exist_ok=True)
    (folder / "stored.toml").write_text(STORED)
    (folder / "analysed.toml").write_text(STORED + "[prcc]\n[local]\n")
    for words in ["analysed.toml --out finished", "stored.toml --out unfinished --shard 1/1"]:
        command = [str(BUILT / "sweep"), "run", *words.split(), "--force"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    for seed in target.seeds(folder):
        (folder / "corpus" / f"seed-{zlib.crc32(seed):08x}").write_bytes(seed)
    write_words(folder, target.words)


def cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def fuzz(name: str, folder: Path, seconds: float) -> float:
    """Runs until the first finding, or for this much CPU time. Gives the time that it used."""
    flags = {
        "dict": "dictionary",
        "artifact_prefix": "findings/",
        "max_len": TARGETS[name].longest,
        "rss_limit_mb": MEGABYTES,
        "timeout": SECONDS_FOR_AN_INPUT,
        "report_slow_units": SECONDS_FOR_AN_INPUT // 3,
        "mutate_depth": 2,
        "close_fd_mask": 1,
        "print_final_stats": 1,
    }
    command = [
        str(BUILT / "examples" / "sweep-fuzz"),
        "corpus",
        *(f"-{k}={v}" for k, v in flags.items()),
    ]
    env, used = {**os.environ, "SWEEP_FUZZ_TARGET": name}, 0.0
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(command, cwd=folder, env=env, stderr=log)
    while process.poll() is None:
        time.sleep(1)
        if (used := cpu_seconds(process.pid)) >= seconds:
            process.send_signal(signal.SIGUSR1)
    return max(used, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time for each target")
    parser.add_argument("--built", action="store_true", help="use the programs as they are")
    arguments, findings = parser.parse_args(), 0
    if not arguments.built:
        build()
    for name in arguments.targets or TARGETS:
        folder, used = ROOT / "target" / "fuzz" / name, 0.0
        prepare(folder, TARGETS[name])
        (folder / "log").write_text("")
        while used < 60 * arguments.minutes:
            used += fuzz(name, folder, 60 * arguments.minutes - used)
        runs = re.findall(rb"number_of_executed_units: (\d+)", (folder / "log").read_bytes())
        found = len(list((folder / "findings").iterdir()))
        print(f"{name}: {sum(map(int, runs))} inputs in {used:.0f} s; {found} findings", flush=True)
        findings += found
    raise SystemExit(findings > 0)


if __name__ == "__main__":
    main()
