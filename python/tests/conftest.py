"""These tests run against the installed module, and its `sweep` command."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def studies():
    return Path(__file__).resolve().parents[2] / "studies"


@pytest.fixture
def program():
    return Path(sys.executable).with_name("sweep")


@pytest.fixture
def sweep(program):
    def run(*arguments, status=0):
        done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def decay():
    """x = a exp(-k t)"""
    return {
        "model": {
            "parameters": {"k": 1, "a": 2},
            "initial": {"x": "a"},
            "equations": {"x": "-k*x"},
        },
        "time": {"end": 2, "points": 3},
        "outputs": {"left": "final(x)", "x": "series(x)"},
    }


@pytest.fixture
def sampled(decay):
    return decay | {
        "sampling": {"samples": 200},
        "vary": {"k": [0, 1], "a": [1, 1.5]},
        "prcc": {"outputs": ["left"]},
    }


@pytest.fixture
def endless():
    """Each sample takes hours, unless `w` is 0."""
    return {
        "model": {"parameters": {"w": 1}, "initial": {"x": 1}, "equations": {"x": "w*sin(w*t)"}},
        "solver": {"max_steps": 1e12},
        "time": {"end": 1e11},
        "outputs": {"x": "final(x)"},
    }
