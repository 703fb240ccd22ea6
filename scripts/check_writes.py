"""Errors that only `close` reports, as on NFS, and the order in which a run reaches the disk.

A small library, built with `cc` and preloaded, stands in for the file system. It needs Linux.
"""

import os
import subprocess
from pathlib import Path

from common import SWEEP, check, execute, scratch, sweep

SHIM = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static const char *name(int file, char *path) {
    char link[64];
    sprintf(link, "/proc/self/fd/%d", file);
    ssize_t length = readlink(link, path, 4095);
    path[length < 0 ? 0 : length] = 0;
    return path;
}

/* A written file of at least QUOTA bytes fails as it is closed. */
int close(int file) {
    char path[4096];
    struct stat about;
    int fails = getenv("QUOTA") && (fcntl(file, F_GETFL) & O_ACCMODE) != O_RDONLY
        && strstr(name(file, path), ".sweep-tmp-") && !fstat(file, &about)
        && about.st_size >= atol(getenv("QUOTA"));
    int result = syscall(SYS_close, file);
    return fails ? (errno = EDQUOT, -1) : result;
}

int fsync(int file) {
    char path[4096];
    dprintf(2, "sync %s\n", name(file, path));
    return syscall(SYS_fsync, file);
}

int unlink(const char *path) {
    dprintf(2, "remove %s\n", path);
    return syscall(SYS_unlinkat, AT_FDCWD, path, 0);
}
"""
STUDY = """
parameters = { a = 1 }
outputs = { y = "2*a" }
sampling = { samples = 20000 }
vary = { a = [0, 1] }
"""


def shimmed(folder: Path, line: str, **variables: str) -> tuple[int, str]:
    env = {**os.environ, "LD_PRELOAD": str(folder / "shim.so"), **variables}
    command = [str(SWEEP), *line.split()]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    return done.returncode, done.stderr


def check_quota(folder: Path) -> None:
    sweep("run", "study.toml", "--out", "done", cwd=folder)
    for line, quota, file in [
        ("sample study.toml --out design.csv", 0, "design.csv"),
        ("sample study.toml --out design.parquet", 0, "design.parquet"),
        ("export done", 0, "done/runs.csv"),
        ("new sir", 0, "sir.toml"),
        ("run study.toml --out plan", 0, "plan/parts/run.json"),
        ("run study.toml --out joined", 100_000, "joined/runs.parquet"),
    ]:
        code, said = shimmed(folder, line, QUOTA=str(quota))
        check(code == 1 and "quota" in said and not (folder / file).exists(), f"{line} fails")
    check(shimmed(folder, "report done", QUOTA="0")[0] == 1, "report fails")


def check_order(folder: Path) -> None:
    sweep("run", "study.toml", "--out", "out", "--shard", "1/1", cwd=folder)
    before, removal, _ = shimmed(folder, "merge out")[1].partition("remove out/parts/")
    synced = [Path(line).name for line in before.splitlines() if line.startswith("sync ")]
    check(bool(removal) and {"runs.parquet", "summary.parquet"} <= set(synced), "tables are synced")
    check(synced[-2:] == ["manifest.json", "out"], "so are the manifest and the folder, last")


if __name__ == "__main__":
    with scratch() as folder:
        (folder / "shim.c").write_text(SHIM)
        (folder / "study.toml").write_text(STUDY)
        execute("cc", "-shared", "-fPIC", "-o", folder / "shim.so", folder / "shim.c")
        check_quota(folder)
        check_order(folder)
