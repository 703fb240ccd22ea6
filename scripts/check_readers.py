"""Polars, pyarrow and DuckDB read every table of every shipped study, and agree.

Polars also reads their export as CSV to the same bits. No R Parquet reader is run: the check for
those is that types, codecs and encodings are the plain ones.
"""

import json
import math
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq

from common import STUDIES, check, scratch, sweep

PLAIN_TYPES = {"int64", "double", "bool", "string"}
PLAIN_ENCODINGS = {"PLAIN", "RLE", "RLE_DICTIONARY"}


def is_readable(path: Path, study_hash: str) -> bool:
    file = pq.ParquetFile(path)
    frame, table = pl.read_parquet(path), file.read()
    chunks = [
        file.metadata.row_group(group).column(column)
        for group in range(file.num_row_groups)
        for column in range(table.num_columns)
    ]
    floats = frame.select(pl.col(pl.Float64)).iter_columns()
    return (
        frame.equals(pl.DataFrame(table))
        and frame.equals(pl.read_csv(path.with_suffix(".csv"), schema=frame.schema))
        and duckdb.read_parquet(str(path)).fetchall() == frame.rows()
        and all(value is None or math.isfinite(value) for column in floats for value in column)
        and {str(kind) for kind in table.schema.types} <= PLAIN_TYPES
        and all(chunk.compression in ("UNCOMPRESSED", "SNAPPY") for chunk in chunks)
        and all(set(chunk.encodings) <= PLAIN_ENCODINGS for chunk in chunks)
        and file.metadata.metadata[b"sweep.format_version"] == b"1"
        and file.metadata.metadata[b"sweep.study_hash"].decode() == study_hash
    )


def check_results(folder: Path) -> None:
    seen = set()
    for study in sorted(STUDIES.glob("*.toml")):
        out = folder / study.stem
        sweep("run", study, "--samples", "200", "--out", out)
        sweep("export", out, "--to", "csv")
        manifest = json.loads((out / "manifest.json").read_text())
        study_hash = manifest["study_hash"]
        if "precision" in manifest["study"].get("sampling", {}):
            # Its tables are those of the study with the count that was reached.
            study_hash = (
                pq.read_metadata(out / "runs.parquet").metadata[b"sweep.study_hash"].decode()
            )
        tables = sorted(out.glob("*.parquet"))
        check(all(is_readable(table, study_hash) for table in tables), f"{study.stem} is read")
        seen |= {table.stem for table in tables}
    check(len(seen) == 16, "the shipped studies write all sixteen kinds of table")

    runs = pl.read_parquet(folder / "lhs_prcc" / "runs.parquet")["R0"].to_numpy()
    found = pl.read_parquet(folder / "lhs_prcc" / "summary.parquet").row(0)[3:]
    quantiles = np.quantile(runs, [0, 0.025, 0.25, 0.5, 0.75, 0.975, 1])
    wanted = [runs.mean(), runs.std(ddof=1), *quantiles]
    check(np.allclose(found, wanted, rtol=1e-12), "the summary is NumPy's")


def check_imports(folder: Path) -> None:
    """One table, as other tools save it, gives one result."""
    random = np.random.default_rng(1)
    x, n = random.random(300).round(6), random.integers(0, 50, 300)
    frame = pl.DataFrame({"x": x, "n": n, "label": "a", "y": x + random.random(300) * n})
    frame = frame.with_columns(pl.when(pl.col("n") != 7).then("y"))
    frame.write_parquet(folder / "polars.parquet")
    frame.write_csv(folder / "polars.csv")
    narrow = frame.cast({"x": pl.Float32, "n": pl.UInt8, "label": pl.Categorical})
    narrow.write_parquet(folder / "narrow.parquet", compression="lz4")
    shuffled: pd.DataFrame = frame.to_pandas().sample(frac=1, random_state=1)
    shuffled.to_parquet(folder / "pandas.parquet", compression="gzip")
    shuffled.to_csv(folder / "pandas.csv", sep=";", decimal=",", encoding="utf-16")
    pq.write_table(frame.to_arrow(), folder / "pyarrow.parquet", compression="brotli")
    source = duckdb.read_parquet(str(folder / "polars.parquet"))
    query = source.select("x::decimal(9, 6) as x, n, y").sql_query()
    duckdb.sql(f"copy ({query}) to '{folder / 'duckdb.parquet'}' (parquet_version v2)")
    results = []
    for table in sorted(folder.iterdir()):
        sweep("analyze", table, "--outputs", "y", "--out", folder / "out", "--force")
        results.append(pl.read_parquet(folder / "out" / "prcc.parquet"))
        check(results[-1].equals(results[0]), f"{table.name} is analysed alike")


if __name__ == "__main__":
    with scratch() as results, scratch() as tables:
        check_results(results)
        check_imports(tables)
