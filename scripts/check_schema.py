"""The JSON Schema and `sweep` agree on which studies are valid.

Studies that use every key are altered in one place at a time: a value is removed or replaced, or a
key from elsewhere is added. Whatever `sweep` reads, the schema must accept. Whatever it refuses,
the schema must refuse too, unless the fault lies in a meaning, which no schema can see.
"""

import copy
import json
import re
import shutil
import subprocess
import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jsonschema

from common import ROOT, STUDIES, SWEEP, check, scratch, sweep

CASES = ROOT / "tests" / "cases" / "keys"
REPLACEMENTS: list[Any] = [True, -1, 0, 1, 3, 0.5, 1e30, "", "zzz", [], [1, 2, 3], {}]

# The faults that depend on what names and expressions mean, or on comparing two values.
MEANINGS = re.compile(
    "unknown (name|parameter|output)|is not a state|is not varied|has no initial value"
    "|needs a baseline|around a baseline of 0|cannot read|needs a model with parameters"
    "|bounds are reversed|both bounds are|mode lies outside|no probability between"
    "|log-uniform range cannot start|must end after its start|the smaller first"
    "|too few samples for|this design has|includes both ends|has the name of an input"
    "|no model with a parameter|a number is needed here|has no values for any"
    "|no index to a group|only for independent inputs"
    "|is already a|cannot depend on|defined in terms of itself|cannot stand in"
    # Of arrays: a name or a shape must fit the indices. A study's baseline needs no `over`.
    "|unknown (index|function)|is not an array|is an array|needs a list of|needs a number here"
    "|cannot be used as a name|has no label|is not a label|neither is narrower"
    "|a variable of its own|only an array is read|a matrix takes the whole|the baseline value; a"
    # Of series and distributions.
    "|has no column|must rise|more than its period|times and \\d+ values|is not a date|is for dates"
    "|no beta distribution has|weights do not fit|weights would have no effect|whole numbers, up to"
    # Of the files that a study names.
    "|has no sheet|this row has \\d+ value|cannot tell which column"
)

Place = tuple[str | int, ...]


def parts(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield place, value
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from parts(part, (*place, key))


def altered(study: Any, place: Place, value: Any) -> Any:
    """A copy with this value at the place, or without the place if the value is None."""
    parent = study = copy.deepcopy(study)
    for key in place[:-1]:
        parent = parent[key]
    if value is None:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return study


def alterations(study: Any, others: list[Any]) -> Iterator[Any]:
    elsewhere = [part for other in others for part in parts(other) if part[0]]
    for place, value in parts(study):
        if place:
            yield from (altered(study, place, new) for new in [None, *REPLACEMENTS])
        if isinstance(value, dict):
            # The keys of like tables: those as deep, under the same top-level key.
            like = {
                there[-1]: part
                for there, part in elsewhere
                if len(there) == len(place) + 1 and there[:-1][:1] == place[:1]
            }
            for key, part in {**like, "zzz": 1}.items():
                if isinstance(key, str):
                    yield altered(study, (*place, key), part)


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(part)}' for key, part in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def refusal(file: Path, study: Any) -> str:
    """Why sweep cannot read the study; empty if it can."""
    file.write_text("".join(f"{key} = {toml(value)}\n" for key, value in study.items()))
    # Once the study is read, `sample` stops at a file that exists already, and so draws nothing.
    command: list[str | Path] = [SWEEP, "sample", file, "--out", file, "--quiet"]
    said = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    return "" if re.search("exists already|so it has no design", said) else said or "no message"


def check_agreement(folder: Path) -> None:
    validator = jsonschema.Draft7Validator(json.loads(sweep("schema", "study")))
    valid = [tomllib.loads(file.read_text()) for file in sorted(CASES.glob("*.toml"))]
    studies = valid + [each for study in valid for each in alterations(study, valid)]
    for table in [*CASES.glob("*.csv"), *CASES.glob("*.xlsx")]:
        shutil.copy(table, folder)
    files = [folder / f"{number}.toml" for number in range(len(studies))]
    refused = disagreements = beyond = 0
    with ThreadPoolExecutor(2) as pool:
        for study, why in zip(studies, pool.map(refusal, files, studies), strict=True):
            accepted = validator.is_valid(study)
            refused += bool(why)
            if accepted and MEANINGS.search(why):
                beyond += 1
            elif accepted == bool(why):
                disagreements += 1
                print(why or f"only the schema refuses {toml(study)}")
    check(
        disagreements == 0 and refused - beyond > len(studies) / 3,
        f"of {len(studies)} studies sweep refuses {refused}, and so does the schema"
        f" but for {beyond} faults of meaning",
    )


def check_shipped() -> None:
    for kind, folder in [("study", STUDIES), ("model", STUDIES / "models")]:
        validator = jsonschema.Draft7Validator(json.loads(sweep("schema", kind)))
        validator.check_schema(validator.schema)
        for file in folder.glob("*.toml"):
            # Editors give a TOML date to the schema as text.
            validator.validate(json.loads(json.dumps(tomllib.loads(file.read_text()), default=str)))
        check(not validator.is_valid({"paramters": {}}), f"the {kind} schema fits, and is strict")


if __name__ == "__main__":
    check_shipped()
    with scratch() as altered_studies:
        check_agreement(altered_studies)
