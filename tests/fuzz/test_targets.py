"""The fuzzer's targets still run on their seeds, and what it has found stays mended."""

import pytest

from fuzz import files, wires

TARGETS = files.TARGETS | wires.TARGETS
FINDINGS = {
    "an endless number in saved state": ("state", files.STATE.replace(b"4.5", b"9" * 4400)),
    "half a character in saved state": ("state", files.STATE.replace(b'["bank"]', b'["\\ud800"]')),
    "a cached price beyond any float": ("state", files.CACHE.replace(b"0.2", b"9" * 400)),
    "a cached time beyond any integer": ("state", files.CACHE.replace(b"7200", b"1e308")),
    "a cached interval within one second": ("state", files.CACHE.replace(b"7200", b"3600.5")),
    "a figure beyond any float": ("front", files.FRONT.replace(b"0.25", b"9" * 400)),
    "half a character in a site file": ("site", b'version: 1\npv: [{name: "\\ud800", rated_kw: -1}]'),
}


@pytest.mark.parametrize("name", TARGETS)
def test_seeds(tmp_path, name):
    check, seeds = TARGETS[name]
    assert seeds()
    for seed in seeds():
        check(seed, tmp_path)


@pytest.mark.parametrize("finding", FINDINGS)
def test_findings(tmp_path, finding):
    name, data = FINDINGS[finding]
    TARGETS[name][0](data, tmp_path)
