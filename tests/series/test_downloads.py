"""Real downloads, against readings that were made independently."""

import json

import pytest

from tests.support import SHARED

FOLDERS = ("formats", "exports", "weather-sri-lanka")
EXPECTED = {
    f"{folder}/{name}": reading
    for folder in FOLDERS
    if (path := SHARED / "data" / folder / "expected.json").exists()
    for name, reading in json.loads(path.read_text()).items()
}
EXACT = ("intervals", "step_minutes", "unit", "missing_values", "absent_intervals", "last_start_utc", "typical_year")


@pytest.mark.parametrize("name", EXPECTED or [None])
def test_a_download_reads_as_expected(shared, ems, name):
    expected = EXPECTED[name]
    flags = [
        word
        for flag, key in (("--column", "column"), ("--timezone", "assumed_timezone"), ("--unit", "assumed_unit"))
        if key in expected
        for word in (flag, expected[key])
    ]
    outcome = ems("inspect", shared / "data" / name, "--json", *flags)
    assert outcome.code == 0, outcome.err
    found = json.loads(outcome.out)
    assert {key: found[key] for key in EXACT if key in expected} == {
        key: expected[key] for key in EXACT if key in expected
    }
    if "first_start_utc" in expected:
        assert found["first_start_utc"] == expected.get("first_start_utc_physical", expected["first_start_utc"])
    assert found["quantity"] == expected["quantity"] or "single_column" in name
    for key in ("mean", "min", "max", "energy_kwh"):
        if key in expected:
            assert found[key] == pytest.approx(expected[key], rel=1e-6, abs=1e-7), key
