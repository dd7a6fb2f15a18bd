"""Damaged and hostile files give a result or a clear error, and limits are refused."""

import io
import json
import re
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.errors import InputError
from ems.series import content, table, workbook
from ems.series.content import Content
from ems.series.reading import read_content, read_file
from ems.series.recording import Layout
from ems.series.selection import Choice, select
from ems.series.summary import summarise
from tests.series.samples import SAMPLES, read
from tests.series.test_any_layout import Export

TOKENS = [
    *("", " ", "\n", ",", ";", "\t", '"', "-", ".", ":", "0", "-1", "24", "60", "99", "1900", "9999", "1e999", "NaN"),
    *("9" * 30, "null", "true", "[]", "{}", "<", "&x;", "é", "\u0663", "\u00b2", "\\ud800", "\0", "2024-06-01", "kWh"),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.integers(0, 3) | st.integers(0, 60), st.sampled_from(TOKENS)), max_size=4
)


def damaged(data, edits):
    """Each edit replaces some of the file's words and marks with a token."""
    parts = re.findall(rb"\w+|.", data.encode() if isinstance(data, str) else data, re.DOTALL)
    for at, length, token in edits:
        at %= len(parts)
        parts[at : at + length] = [token.encode()]
    return b"".join(parts)


def assert_result_or_message(data):
    try:
        with warnings.catch_warnings(action="error"):
            recording = read_content(Content(data, "file"), Layout(site_timezone="Europe/Oslo"))
            json.dumps(summarise(recording, Choice()), allow_nan=False)
            series = select(recording, Choice(recording.columns[-1].name), None)
    except InputError as error:
        assert str(error).startswith("file")
        str(error).encode()
    else:
        assert (series.end_s > series.start_s).all()
        assert (series.start_s[1:] >= series.end_s[:-1]).all()
        assert not np.isinf(series.values).any()


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=25)
@given(edits=EDITS)
def test_a_damaged_file(name, edits):
    assert_result_or_message(damaged(SAMPLES[name][1], edits))


@pytest.mark.parametrize("first", range(0, 60, 10))
@settings(max_examples=25)
@given(seed=st.integers(0, 9), edits=EDITS)
def test_a_damaged_export_of_any_layout(first, seed, edits):
    assert_result_or_message(damaged(Export(first + seed).saved(), edits))


@given(
    st.binary(max_size=200) | st.lists(st.sampled_from(TOKENS), max_size=40).map(lambda each: "".join(each).encode())
)
def test_any_bytes(data):
    assert_result_or_message(data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "cc"><!ENTITY d "&b;&b;">]><a>&d;</a>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "absent.txt">]><a>&b;</a>', "entities"),
        ("<a>" * 100_000, "nested deeper than the limit of 32"),
        ("[" * 100_000, "nested deeper than the limit of 32"),
        ('{"a":' * 33 + "1" + "}" * 33, "nested deeper"),
        ("\n" * 6_000_100, "limit of 6,000,000 rows"),
        ("time" + ",a" * 2001 + "\n2024-01-01" + ",1" * 2001, "limit of 2,000 columns"),
        ("time,kW\n2024-01-01," + "1" * 200_000, "far too long"),
    ],
    ids=range(8),
)
def test_limits(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_file_beyond_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(content.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_file(tmp_path / "big.csv", Layout())


def test_a_workbook_is_refused_by_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * (2**20 + 1))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read(file.getvalue())


def test_a_table_in_many_blocks_reads_like_one(monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CELLS", 5)
    text = SAMPLES["csv"][1]
    assert read(text + "Total,1\n\nSource: a meter\n").values.tolist() == [30, 10, 40, 20, 60, 50]
    with pytest.raises(InputError, match=r"line 6.*'6o'"):
        read(text.replace(",60", ",6o"))
