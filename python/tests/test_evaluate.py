import decimal
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import sweep_ode
from sweep_ode import InputError, Study, SweepWarning


def assert_same(found, wanted):
    assert_frame_equal(found, wanted, check_exact=True)


@pytest.mark.filterwarnings("ignore::sweep_ode.SweepWarning")
@pytest.mark.parametrize(
    "name",
    ["lhs_prcc", "seir_over_time", "sbml_prcc", "vaccination_by_age", "hopf_delay", "from_file"],
)
def test_rows_have_the_bits_that_the_command_gives_them(name, studies, sweep):
    path = studies / f"{name}.toml"
    sweep("run", path, "--samples", 300, "--out", "out")
    runs = pl.read_parquet("out/runs.parquet")
    for study in Study(path), Study(tomllib.loads(path.read_text()), folder=studies):
        rows = {name: runs[name].to_numpy() for name in study.inputs}
        assert_same(study.evaluate(rows), runs)
        if rows:
            assert_same(study.evaluate(runs[1::7], threads=1), runs[1::7])
        if Path("out/series.parquet").exists():
            assert_same(study.evaluate(rows, series=True)[1], pl.read_parquet("out/series.parquet"))


def test_values_follow_the_closed_form_and_no_file_is_written(decay):
    k = np.random.default_rng(1).random(5000)
    runs, series = Study(decay).evaluate({"k": k, "a": 3}, series=True)
    assert runs.schema == {
        "sample": pl.Int64,
        **dict.fromkeys(["k", "a", "left"], pl.Float64),
        "status": pl.String,
    }
    np.testing.assert_allclose(runs["left"], 3 * np.exp(-2 * k), rtol=1e-5)
    wanted = 3 * np.exp(-np.outer(k, [0, 1, 2]))
    np.testing.assert_allclose(series["x"].to_numpy().reshape(-1, 3), wanted, rtol=1e-5)
    assert not list(Path().iterdir())


def test_a_study_that_varies_nothing_is_smooth_enough_for_differences(decay):
    step = 1.5e-8
    k = np.linspace(0.1, 2, 50)
    low, high = (Study(decay).evaluate({"k": k + shift})["left"] for shift in (0, step))
    np.testing.assert_allclose((high - low) / step, -4 * np.exp(-2 * k), rtol=1e-3)


def test_a_parameter_that_is_not_given_has_its_baseline(sampled):
    study = Study(sampled, set={"a": np.float32(5)})
    assert (study.parameters, study.inputs) == ({"k": 1, "a": 5}, ["k", "a"])
    assert study.evaluate({"k": 0})["left"].to_list() == [5]
    assert study.evaluate()["left"].to_list() == pytest.approx([5 * np.exp(-2)], rel=1e-5)
    assert_same(study.evaluate({"k": []}), study.evaluate({"k": [1]}).clear())


COLUMNS = {
    "list": [1, 3],
    "tuple": (1.0, np.int8(3)),
    "range": range(1, 4, 2),
    "decimal": [decimal.Decimal(1), decimal.Decimal(3)],
    "strided": np.array([[1.0, 9], [3, 9]])[:, 0],
    "reversed": np.array([3.0, 1])[::-1],
    "float32": np.array([1, 3], np.float32),
    "big-endian": np.array([1, 3], ">f8"),
    "pandas": pd.Series([1, 3], index=[7, 2]),
    "polars": pl.Series([1, 3], dtype=pl.UInt8),
    "arrow": pa.array([1, 3]),
}
TABLES = {name: {"a": column} for name, column in COLUMNS.items()} | {
    "polars frame": pl.DataFrame({"a": [1, 3]}),
    "chunked frame": pl.concat([pl.DataFrame({"a": [x]}) for x in (1.0, 3.0)], rechunk=False),
    "lazy frame": pl.LazyFrame({"a": [1, 3]}),
    "pandas frame": pd.DataFrame({"a": [1, 3]}, index=["p", "q"]),
    "arrow table": pa.table({"a": [1, 3]}),
    "records": np.array([(0, 1), (0, 3)], [("k", "i1"), ("a", "f8")])[["a"]],
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_is_read(kind, decay):
    assert Study(decay, set={"k": 0}).evaluate(TABLES[kind])["left"].to_list() == [1, 3]


@pytest.mark.parametrize(
    "column",
    [
        [0, None],
        [0, np.nan],
        [0, np.inf],
        np.ma.array([0, 1], mask=[False, True]),
        pd.array([0, None], dtype="Int64"),
        pd.Series([False, None], dtype="boolean"),
        pd.Series([0, None], dtype="double[pyarrow]"),
        pl.Series([0, None]),
    ],
)
def test_a_missing_value_fails_its_row_alone(column, decay):
    with pytest.warns(SweepWarning, match="1 of 2 samples .* `invalid_parameter`") as caught:
        runs = Study(decay).evaluate({"k": column})
    assert runs.rows() == [(0, 0, 2, "ok"), (1, None, None, "invalid_parameter")]
    assert caught[0].filename == __file__


def test_other_columns_of_a_frame_earn_a_warning(decay):
    frame = pd.DataFrame({"label": ["x"], "a": [4], "kk": [0]})
    with pytest.warns(SweepWarning, match="ignored: `label`, `kk`"):
        assert Study(decay).evaluate(frame).columns == ["sample", "a", "left", "status"]


def test_a_column_sample_is_kept(decay):
    runs, series = Study(decay).evaluate({"k": [1, 2], "sample": [9, 4]}, series=True)
    assert (runs["sample"].to_list(), series["sample"].to_list()) == ([9, 4], [9, 9, 9, 4, 4, 4])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"k": [1], "aa": [1]}, "did you mean `a`"),
        (pl.DataFrame({"kk": [1]}), "did you mean `k`"),
        (pl.DataFrame(), "no values for any parameter"),
        ({"x": [1]}, "is a state"),
        ({"k": [1, 2], "a": [1]}, "`k` has 2 values, but `a` has 1"),
        ({"k": ["1"]}, "other than numbers"),
        ({"k": ["1", None]}, "other than numbers"),
        ({"k": [1j]}, "other than numbers"),
        ({"k": [[1], [2, 3]]}, "other than numbers"),
        ({"k": pl.Series(["1"])}, "other than numbers"),
        ({"k": pd.to_datetime(["2024-01-01"])}, "other than numbers"),
        ({"k": np.ones((2, 2))}, "shape"),
        (np.ones((2, 2)), "no named columns"),
        ([{"k": 1}], "no named columns"),
        (pd.DataFrame([[1, 2]], columns=["k", "k"]), "two columns are named `k`"),
        ({"k": [1], "sample": [0.5]}, "whole number"),
    ],
)
def test_bad_rows_are_refused(rows, words, decay):
    with pytest.raises(InputError, match=words):
        Study(decay).evaluate(rows)


def test_series_that_do_not_exist_or_do_not_fit_are_refused(decay):
    with pytest.raises(InputError, match="no series"):
        Study(decay | {"outputs": {"y": "k"}}).evaluate(series=True)
    with pytest.raises(sweep_ode.RunError, match="of memory"):
        long = Study(decay | {"time": {"end": 1, "points": 20_000}})
        long.evaluate({"k": np.ones(20_000_000)}, series=True)


def test_calibration_scenarios_and_keep(decay):
    questions = {
        "calibrate": {"a": {"range": [0, 100], "so_that": "final(x) == 1"}},
        "scenarios": {"slow": {"k": "k/2"}},
        "sampling": {"samples": 9, "keep": "k < 1.5"},
        "vary": {"k": [0, 1]},
        "outputs": {"slow": "under(slow, final(x))"},
    }
    study = Study(decay | questions)
    with pytest.warns(SweepWarning, match="uncalibrated"):
        runs = study.evaluate({"k": [1, 2, 3]})
    assert runs["status"].to_list() == ["ok", "excluded", "uncalibrated"]
    assert runs.select("a", "slow").row(0) == pytest.approx((np.exp(2), np.e), rel=1e-5)
    assert_same(study.evaluate(runs[:2]), runs[:2])
    with pytest.raises(InputError, match="`a` is calibrated"):
        study.evaluate({"a": [1]})


def test_elements_of_arrays_are_named_as_their_columns():
    model = {"indices": {"age": ["child", "65+"]}, "parameters": {"g": {"over": "age", "value": 1}}}
    model |= {"initial": {"x": 0}, "equations": {"x": "0"}}
    study = Study({"model": model, "outputs": {"y": "sum(g)"}}, set={"g": 10, "g[child]": 100})
    assert study.parameters == {"g[child]": 100, "g[65+]": 10}
    assert study.evaluate({"g[65+]": [1, 2]})["y"].to_list() == [101, 102]
    with pytest.raises(InputError, match=r"name an element, as in `g\[child\]`"):
        study.evaluate({"g": [1, 2]})
