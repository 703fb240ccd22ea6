import base64
import gc
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import spearmanr

import sweep_ode
from sweep_ode import InputError, RunError, Study, SweepWarning


@pytest.mark.filterwarnings("ignore::sweep_ode.SweepWarning")
@pytest.mark.parametrize("name", ["lhs_prcc", "seir_over_time", "awareness_delay_bifurcation"])
def test_a_run_is_the_commands(name, studies, sweep):
    path = studies / f"{name}.toml"
    sweep("run", path, "--samples", 500, "--seed", 3, "--set", "beta=0.25", "--out", "command")
    results = sweep_ode.run(
        path, out=Path("a/b"), samples=5e2, seed=np.int64(3), set={"beta": 0.25}
    )
    assert sorted(results) == sorted(path.stem for path in Path("command").glob("*.parquet"))
    for table in results.tables:
        wanted = pl.read_parquet(f"command/{table}.parquet")
        assert_frame_equal(getattr(results, table), wanted, check_exact=True)
        assert_frame_equal(sweep_ode.open("command")[table], wanted, check_exact=True)
    assert results.manifest == json.loads(Path("a/b/manifest.json").read_text())
    assert not hasattr(results, "morris") and "runs" in results and "runs" in dir(results)


def test_a_temporary_folder_lasts_as_long_as_its_results(sampled):
    results = sweep_ode.run(sampled)
    folder, runs, packed = results.folder, results.runs, pickle.dumps(results)
    assert (folder / "report.html").exists() and not list(Path().iterdir())
    del results
    gc.collect()
    assert not folder.exists() and runs.height == 200
    assert pickle.loads(packed).runs.equals(runs)


def test_runs_into_one_folder_never_pass_for_each_other(sampled, monkeypatch):
    first = sweep_ode.run(sampled, "out")
    written = Path("out/runs.parquet").stat().st_mtime_ns
    monkeypatch.setattr("sweep_ode._results.MOST_EAGER_BYTES", 6000)
    as_if_large = sweep_ode.run(sampled, "out")
    assert Path("out/runs.parquet").stat().st_mtime_ns == written
    with pytest.raises(InputError, match="different study: sampling.seed was 0 and is now 1"):
        sweep_ode.run(sampled, "out", seed=1)
    second = sweep_ode.run(sampled, "out", seed=1, force=True)
    os.chdir("out")
    assert first.runs.equals(sweep_ode.run(sampled).runs) and not first.runs.equals(second.runs)
    with pytest.raises(RunError, match="has been replaced"):
        as_if_large["runs"]


def test_a_study_that_is_changed_for_a_run_is_read_as_written(studies):
    text = "[parameters]\nk = 1\n[sampling]\nsamples = 50\n[vary]\nk = { spread = 0.1 }\n"
    Path("study.toml").write_text(text + "[outputs]\ny = 'k'\n")
    study = Study("study.toml", samples=20)
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    y = sweep_ode.run(study, set={"k": 100}).runs["y"]
    assert len(y) == 20 and 90 < y.min() < 91
    Path("../study.toml").write_text(text + "[outputs]\ny = '-k'\n")
    assert sweep_ode.run(study).runs["y"].min() > 0
    with pytest.raises(InputError, match="have changed"):
        sweep_ode.run(study, seed=1)


def test_warnings_are_pythons_and_failures_are_statuses(sampled):
    with pytest.warns(SweepWarning) as caught:
        results = sweep_ode.run(sampled | {"outputs": {"left": "sqrt(k - 0.5) + a"}}, "out")
    assert [str(warning.message) for warning in caught] == results.warnings
    assert "100 of 200 samples" in results.warnings[0] and caught[0].filename == __file__
    assert results.runs["left"].null_count() == 100
    with pytest.warns(SweepWarning):
        sweep_ode.open("out")


def test_an_error_has_the_commands_message(sweep):
    Path("study.toml").write_text("[outputs]\ny = 'kk'\n")
    with pytest.raises(ValueError) as caught:
        sweep_ode.run("study.toml")
    assert f"error: {caught.value}\n" == sweep("run", "study.toml", status=2).stderr
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), InputError)


@pytest.mark.parametrize(
    "keywords",
    [
        {"samples": -1},
        {"samples": 2.5},
        {"samples": "9"},
        {"samples": float("nan")},
        {"samples": 10**15},
        {"seed": 2**64},
        {"threads": 0},
        {"out": 3},
        {"set": ["k"]},
        {"set": {"kk": 1}},
        {"set": {"k": "a"}},
        {"set": {"k": [1, 2]}},
        {"set": {"k": np.nan}},
    ],
)
def test_bad_keywords_are_refused(keywords, sampled):
    with pytest.raises(InputError):
        sweep_ode.run(sampled, **keywords)


def test_folders_that_cannot_be_read_or_written(sampled):
    with pytest.raises(InputError, match="holds no run"):
        sweep_ode.open(".")
    Path("file").touch()
    with pytest.raises(RunError, match="cannot write"):
        sweep_ode.run(sampled, "file/out")
    sweep_ode.run(sampled, "out")
    Path("out/runs.parquet").write_bytes(b"PAR1")
    Path("out/prcc.parquet").unlink()
    with pytest.raises(InputError, match="damaged"):
        sweep_ode.open("out")["runs"]
    with pytest.raises(RunError, match="cannot read"):
        sweep_ode.open("out")["prcc"]


@pytest.mark.parametrize("samples", [100, 300_000])
def test_a_flipped_bit_in_a_table_is_refused(samples):
    study = {"parameters": {"a": 1}, "outputs": {"y": "2*a"}, "vary": {"a": [0, 1]}}
    results = sweep_ode.run({**study, "sampling": {"samples": samples}}, "out")
    assert results.runs.height == samples
    path = Path("out/runs.parquet")
    content = bytearray(path.read_bytes())
    content[content.rindex(np.float64(results.runs["y"][-1]).tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="runs.parquet is damaged"):
        sweep_ode.open("out")["runs"]
    assert sweep_ode.open("out").summary.equals(results.summary)


@pytest.mark.parametrize("kind", [dict, pl.DataFrame, pl.LazyFrame, pd.DataFrame, Path])
def test_analyze_takes_any_table(kind):
    x, noise = np.random.default_rng(2).random((2, 99))
    noise /= 3
    table = {"x": x, "y": x + noise, "label": ["a"] * 99}
    pl.DataFrame(table).write_csv("table.csv")
    table = kind("table.csv" if kind is Path else table)
    with pytest.warns(SweepWarning, match="`label`"):
        prcc = sweep_ode.analyze(table, outputs=["y"]).prcc
    assert prcc["prcc"].to_list() == pytest.approx([spearmanr(x, x + noise).statistic])
    with pytest.raises(InputError, match=r"^(the frame|table.csv) has no column `yy`"):
        sweep_ode.analyze(table, "yy")
    with pytest.raises(InputError, match="no output"):
        sweep_ode.analyze(table, [])


@pytest.mark.filterwarnings("ignore::sweep_ode.SweepWarning")
def test_a_design_goes_through_evaluate_to_its_analysis(studies, sweep):
    path = studies / "sobol_indices.toml"
    sweep("sample", path, "--samples", 64, "--out", "design.csv")
    study = Study(path, samples=64)
    rows = study.evaluate(pl.read_csv("design.csv").reverse())
    found = sweep_ode.analyze(rows, "day_90", study=study)
    assert found.sobol.equals(sweep_ode.run(study).sobol.filter(output="day_90"))


def test_a_notebook_shows_the_tables_and_figures(sampled):
    results = sweep_ode.run(sampled | {"outputs": {"<b>": "k + a"}, "prcc": {}}, "out")
    page = results._repr_html_()
    assert "<caption>PRCC of &lt;b&gt;" in page and "<b>" not in page
    shown = {base64.b64decode(text) for text in re.findall(r'base64,([^"]*)', page)}
    assert shown and shown <= {path.read_bytes() for path in Path("out/figures").iterdir()}
    report = Path("out/report.html")
    report.write_text(report.read_text().replace("<td>", "<td><script>"))
    assert "<script" not in sweep_ode.open("out")._repr_html_()


def test_the_command_starts_without_polars_and_submits_itself(studies, sweep):
    code = "import sys, sweep_ode.__main__; assert not {'polars', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert sweep("--version").stdout == f"sweep {sweep_ode.__version__}\n"
    printed = sweep("submit", studies / "sir.toml", "--shards", 1, "--dry-run").stdout
    launcher = re.search(r"exec (.*) merge ", printed)[1]
    Path("signal.py").write_text("raise SystemExit('the working folder was imported from')")
    assert subprocess.getoutput(f"{launcher} --version") == f"sweep {sweep_ode.__version__}"
