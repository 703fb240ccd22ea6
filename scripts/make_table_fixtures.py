"""Writes the tables of tests/cli/table_files.rs with other tools.

It needs pandas, Polars, pyarrow, openpyxl, XlsxWriter and odfpy.
"""

from datetime import datetime
from typing import Literal

import pandas as pd
import polars as pl
from xlsxwriter import Workbook

from common import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "tables"


def runs() -> pd.DataFrame:
    """With the index columns that two rounds through CSV leave, and a row of totals."""
    return pd.DataFrame(
        {
            "Unnamed: 0.1": range(7),
            "Unnamed: 0": range(7),
            "dose": [1.234, 2, 0.5, 1 / 3, 7, 4, 15.07],
            "treated": [True, False, True, False, False, True, None],
            "response": [3, 1, 4, 0, 5, 9, 22],
        },
        index=[*"abcdef", "Total"],
    )


def write_book(name: str, engine: Literal["openpyxl", "odf"]) -> None:
    days = [datetime(2024, 2, 20), datetime(2024, 3, 1), datetime(2024, 3, 1, 12), "Mean"]
    ages = pd.Index(["adult", "child", "Sum"])
    contacts = pd.DataFrame([[4, 3, 7], [2, 1, 3], [6, 4, 10]], ages, ages)
    with pd.ExcelWriter(FOLDER / name, engine=engine) as book:
        runs().to_excel(book, sheet_name="runs", startrow=2, startcol=1)
        rain = pd.DataFrame({"day": days, "mm": [1.5, 2, 0, 1.17]})
        rain.to_excel(book, sheet_name="rain", index=False)
        contacts.to_excel(book, sheet_name="contacts", startrow=1, startcol=2)
        gaps = pd.DataFrame({"dose": [1, "#DIV/0!", None], "treated": [0, 1, 1]})
        gaps.to_excel(book, sheet_name="gaps", index=False, startrow=1)


def write_series() -> None:
    rain = pl.DataFrame({"day": [0, 7], "mm": [1, 5]})
    rain.to_pandas().set_axis(pd.Index([0.0, 7.0], name="day"))[["mm"]].to_parquet(
        FOLDER / "indexed.parquet"
    )
    with Workbook(FOLDER / "polars.xlsx") as book:
        rain.write_excel(book, column_totals=True)
        rain.write_excel(book, "doubled", formulas={"twice": "=2*[@mm]"})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    runs().to_csv(FOLDER / "pandas.csv")
    runs().to_parquet(FOLDER / "pandas.parquet")
    write_book("book.xlsx", "openpyxl")
    write_book("book.ods", "odf")
    write_series()
