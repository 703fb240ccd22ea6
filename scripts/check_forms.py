"""A design, a series and a matrix are read alike, however pandas, Polars and R save them.

Each form must give the very numbers that were saved, or else a message that names the cause.
"""

import json
import subprocess
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from common import SWEEP, check, execute, scratch

AGES = ["0-4", "5 to 64", "65+"]
DAYS = [date(2024, 1, 5), date(2024, 1, 20), date(2024, 2, 3), date(2024, 2, 28)]
CONTACTS = [[9.5, 6, 1], [2, 1800.25, 0.125], [1, 3, 1e-5]]
RAIN = [1.5, 1200.25, 0, 7.125]
DESIGN = {
    "β": [0.25, 1.125, -3, 2e-7],
    "N": [1200, 25, 100_000, 7],
    "on": [True, False, True, True],
}
FRAMES = {
    "design": pd.DataFrame(DESIGN),
    "series": pd.DataFrame({"date": pd.to_datetime(DAYS), "mm": RAIN}),
    "matrix": pd.DataFrame(CONTACTS, pd.Index(AGES, name="age"), AGES).reset_index(),
}
STUDIES = {
    "design": """model.parameters = { 'β' = 1, N = 1, on = 1 }
        sampling = { method = 'file', path = 'FILE' }
        outputs.y = '2*N'""",
    "series": """model.data.x = { path = 'FILE' }
        time.end = 60
        outputs.y = 'integral(x)'""",
    "matrix": f"""model.indices.age = {AGES}
        model.data.x = {{ over = ['age', 'age'], path = 'FILE' }}
        outputs.y = 'sum(x)'""",
}
WANTED = {"design": DESIGN, "series": [[0, 15, 29, 54], RAIN], "matrix": CONTACTS}

Writer = Callable[[pd.DataFrame, Path], object]


def polars(frame: pd.DataFrame) -> pl.DataFrame:
    return pl.DataFrame(frame).cast({pl.Datetime: pl.Date})


def indexed(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_index(frame.columns[0])


def nameless(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if "β" in frame else indexed(frame).rename_axis(None)


def again(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    frame.to_csv(path)
    return pd.read_csv(path)


def zoned(frame: pd.DataFrame) -> pd.DataFrame:
    zone = {"date": lambda all: all["date"].dt.tz_localize("+02:00")}
    return frame.assign(**zone) if "date" in frame else frame


WRITERS: dict[str, Writer] = {
    "pandas.csv": lambda frame, path: frame.to_csv(path),
    "plain.csv": lambda frame, path: frame.to_csv(path, index=False),
    "indexed.csv": lambda frame, path: indexed(frame).to_csv(path),
    "nameless.csv": lambda frame, path: nameless(frame).to_csv(path),
    "twice.csv": lambda frame, path: again(frame, path).to_csv(path),
    "german.csv": lambda frame, path: frame.to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-8-sig", index=False
    ),
    "unicode.txt": lambda frame, path: frame.to_csv(
        path, sep="\t", encoding="utf-16", lineterminator="\r\n", date_format="%m/%d/%Y"
    ),
    "quoted.csv": lambda frame, path: frame.to_csv(path, quoting=1, float_format="%.8E"),
    "spaces.txt": lambda frame, path: frame.to_csv(path, sep=" "),
    "zoned.csv": lambda frame, path: zoned(frame).to_csv(path),
    "packed.csv.gz": lambda frame, path: frame.to_csv(path),
    "packed.csv.zip": lambda frame, path: frame.to_csv(path),
    "packed.csv.bz2": lambda frame, path: frame.to_csv(path),
    "packed.csv.xz": lambda frame, path: frame.to_csv(path),
    "pandas.json": lambda frame, path: frame.to_json(path, date_format="iso"),
    "pandas.pkl": lambda frame, path: frame.to_pickle(path),
    "pandas.feather": lambda frame, path: frame.to_feather(path),
    "pandas.parquet": lambda frame, path: frame.to_parquet(path),
    "indexed.parquet": lambda frame, path: indexed(frame).to_parquet(path),
    "nameless.parquet": lambda frame, path: nameless(frame).to_parquet(path),
    "filtered.parquet": lambda frame, path: frame.set_axis([5, 2, 9, 7][: len(frame)]).to_parquet(
        path
    ),
    "zoned.parquet": lambda frame, path: zoned(frame).to_parquet(path),
    "nullable.parquet": lambda frame, path: frame.convert_dtypes().to_parquet(path),
    "category.parquet": lambda frame, path: frame.astype("category").to_parquet(path),
    "pandas.xlsx": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "indexed.xlsx": lambda frame, path: indexed(frame).to_excel(
        path, engine="openpyxl", startrow=2
    ),
    "pandas.ods": lambda frame, path: frame.to_excel(path, engine="odf"),
    "nameless.ods": lambda frame, path: nameless(frame).to_excel(path, engine="odf", startcol=1),
    "polars.csv": lambda frame, path: polars(frame).write_csv(path),
    "counted.csv": lambda frame, path: polars(frame).with_row_index().write_csv(path),
    "moments.csv": lambda frame, path: pl.DataFrame(frame).write_csv(path),
    "polars.parquet": lambda frame, path: polars(frame).write_parquet(path),
    "polars.xlsx": lambda frame, path: polars(frame).write_excel(path, column_totals=True),
}
R = """
for (kind in c("design", "series", "matrix")) {
    x <- read.csv(file.path(kind, "polars.csv"), check.names = FALSE, encoding = "UTF-8")
    to <- function(name) file.path(kind, name)
    if (kind == "design") x$on <- as.logical(x$on)
    if (kind == "series") x$date <- as.Date(x$date)
    write.csv(x, to("r.csv"))
    write.csv2(x, to("r2.csv"))
    write.csv(x, to("r-bare.csv"), row.names = FALSE, quote = FALSE)
    write.table(x, to("r.txt"))
    write.table(x, to("r.tsv"), sep = "\\t", quote = FALSE)
    write.table(x, to("r-corner.tsv"), sep = "\\t", col.names = NA, dec = ",")
    write.csv(read.csv(to("r.csv")), to("r-twice.csv"))
    data.table::fwrite(x, to("fwrite.csv"))
    saveRDS(x, to("r.rds"))
    if (kind == "series") {
        write.csv(transform(x, date = as.POSIXct(date) + 3600), to("r-moments.csv"))
        write.csv(transform(x, date = as.numeric(date)), to("r-days.csv"))
        zoo::write.zoo(zoo::zoo(x["mm"], x$date), to("zoo.txt"))
    }
    if (kind == "matrix") {
        m <- as.matrix(x[-1])
        rownames(m) <- x$age
        write.csv(m, to("r-matrix.csv"))
        write.table(m, to("r-matrix.txt"))
        write.table(m, to("r-matrix.tsv"), sep = "\\t", quote = FALSE)
        write.csv(data.frame(m), to("r-names.csv"))
        write.csv(unname(m), to("r-unnamed.csv"))
        write.table(unname(m), to("r-unnamed.txt"))
        write.csv(addmargins(as.table(m)), to("r-margins.csv"))
        MASS::write.matrix(unname(m), to("mass.txt"))
    }
}
"""
# The forms that cannot be read, and words of the message.
CAUSES = {
    "packed.csv.gz": "compressed",
    "packed.csv.bz2": "compressed",
    "packed.csv.xz": "compressed",
    "packed.csv.zip": "zip archive",
    "pandas.json": "JSON",
    "pandas.pkl": "pickle",
    "pandas.feather": "Arrow",
    "r.rds": "R's own format",
    "serial.csv": "dates that were saved as numbers",
    "r-days.csv": "dates that were saved as numbers",
}


def write_all(folder: Path) -> None:
    for kind, frame in FRAMES.items():
        (folder / kind).mkdir()
        for name, write in WRITERS.items():
            write(frame, folder / kind / name)
    serial = [(day - date(1899, 12, 30)).days for day in DAYS]
    FRAMES["series"].assign(date=serial).to_csv(folder / "series" / "serial.csv", index=False)
    np.savetxt(folder / "matrix" / "numpy.txt", CONTACTS)
    for name in ["pandas.csv", "pandas.parquet", "pandas.xlsx", "twice.csv"]:
        WRITERS[name](pd.DataFrame(CONTACTS), folder / "matrix" / f"unnamed-{name}")
    execute("Rscript", "-e", R, cwd=folder, env={"LC_ALL": "C.UTF-8"})


def read(kind: str, file: Path, folder: Path) -> tuple[Any, str]:
    """The numbers that a run has taken from the file, and what it said."""
    (folder / "study.toml").write_text(STUDIES[kind].replace("FILE", str(file)))
    command = [str(SWEEP), "run", "study.toml", "--out", "out", "--force", "--quiet"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    said = done.stderr.replace(str(file), "FILE")
    if done.returncode != 0:
        return None, said
    if kind == "design":
        runs = pl.read_parquet(folder / "out" / "runs.parquet")
        return runs.drop("sample", "status", "y").to_dict(as_series=False), said
    data = json.loads((folder / "out" / "manifest.json").read_text())["study"]["model"]["data"]["x"]
    return data["value"] if kind == "matrix" else [data["times"], data["values"]], said


if __name__ == "__main__":
    with scratch() as folder:
        write_all(folder)
        for kind in FRAMES:
            files, wrong = sorted((folder / kind).iterdir()), []
            for file in files:
                found, said = read(kind, file, folder)
                if not (
                    CAUSES[file.name] in said if file.name in CAUSES else found == WANTED[kind]
                ):
                    wrong.append(f"\n{file.name}: {found}\n{said}")
            check(not wrong, f"a {kind} is read in {len(files)} forms{''.join(wrong)}")
