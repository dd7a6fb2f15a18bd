import contextlib

from hypothesis import given
from hypothesis import strategies as st
from pytest import mark, raises

from ems import InputError, load_site

CLEAN = """version: 1
name: Café
batteries:
  - name: bank
    capacity_kwh: 100
    charge_kw: 50
    discharge_kw: 50
grid:
  import_limit_kw: 40
  buy:
    price: 0.3
    windows:
      - {from: "17:00", to: "20:00", price: 0.5}
"""


def load(tmp_path, content):
    path = tmp_path / "site.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_site(path)


@mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\xa0\xa0"),
        CLEAN.replace('"', ""),
        CLEAN.replace("100", "1e2"),
        CLEAN.replace("version: 1", 'version: "1"'),
        CLEAN.replace("100", '"100"'),
        CLEAN.replace("charge_kw: 50\n    discharge_kw: 50", "charge_kw: &kw 50\n    discharge_kw: *kw"),
        CLEAN.replace("capacity_kwh: 100", "<<: {capacity_kwh: 100, charge_kw: 1}"),
        f"---\n{CLEAN}pv:\ndispatch:\n---\n",
    ],
)
def test_however_it_is_saved_it_reads_the_same(tmp_path, content):
    assert load(tmp_path, content).model_dump() == load(tmp_path, CLEAN).model_dump()


@mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity_kwh",
            "capacity_kw",
            "line 5, batteries.bank.capacity_kw: unknown key. Did you mean 'capacity_kwh'?",
        ),
        ("100", "-100", "line 5, batteries.bank.capacity_kwh: give at least 0, not -100."),
        ("100", "100 kWh", "line 5, batteries.bank.capacity_kwh: give a number, not '100 kWh'. Write it with a"),
        ("100", "true", "line 5, batteries.bank.capacity_kwh: give a number, not true or false."),
        ("100", ".nan", "line 5, batteries.bank.capacity_kwh: give a number"),
        ("100", "", "line 5, batteries.bank.capacity_kwh: give a number; it is empty."),
        ("100", "100\n    soc_min: 20", "line 6, batteries.bank.soc_min: give at most 1, not 20. Shares run from"),
        ("100", "100\n    soc_max: 0.05", "batteries.bank.soc_min: it must be below soc_max"),
        ("100", "100\n    capacity_kwh: 3", "line 6: the key 'capacity_kwh' is already given on line 5."),
        ("    capacity_kwh: 100\n", "", "line 4, batteries.bank.capacity_kwh: this key is required."),
        ("  import", "\timport", "line 9: this is not valid YAML"),
        ("0.5}", "0,5}", "line 13, grid.buy.windows.0.5: unknown key. If this is the end of a number"),
        ('"20:00"', "8pm", 'line 13, grid.buy.windows.0.to: give a time of day from "00:00" to "24:00".'),
        ("version: 1", "version: 2", "A later version needs a later release"),
        ("version: 1", "", "add the line 'version: 1'"),
        ("name: Café", "timezone: Europe/Olso", "line 2, timezone: 'Europe/Olso' is not a time zone. Did you mean"),
        ("name: Café", "name: ${NOT_SET_ANYWHERE}", "line 2, name: the site file uses ${NOT_SET_ANYWHERE}"),
        ("name: bank", "name: grid", "line 4, batteries.grid.name: the name 'grid' is taken."),
        ("Café", "!!python/object:os.system x", "line 2: YAML tags are not read."),
        ("Café", "[" * 500, "line 2: values are nested more than 20 deep."),
        ("Café", "&a [*a]", "line 2: this alias has no anchor before it."),
        ("Café", "x" * 300_000, "larger than the limit of 0.25 MiB"),
        (CLEAN, "# nothing\n", "the file is empty"),
    ],
    ids=lambda text: text[:24],
)
def test_one_message_names_the_place_and_the_mend(tmp_path, old, new, message):
    with raises(InputError) as caught:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path / "site.yaml"))
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_characters_that_json_escapes_in_halves(tmp_path):
    assert (
        load(tmp_path, r'{"version": 1, "name": "\ud83d\udd0b \ud800"}').name == "\N{BATTERY} \N{REPLACEMENT CHARACTER}"
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        load(tmp_path, CLEAN.encode("cp1252"))


def test_aliases_cannot_multiply_without_bound(tmp_path):
    layers = "".join(f"k{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    with raises(InputError, match="more than 20,000 values"):
        load(tmp_path, f"k0: &a0 x\n{layers}")


def test_secrets_are_read_on_use_and_never_shown(tmp_path, monkeypatch):
    site = load(tmp_path, f'{CLEAN}mqtt: {{username: me, password: "${{BROKER_WORD}}"}}')
    with raises(InputError, match="BROKER_WORD"):
        site.mqtt.password.reveal()
    monkeypatch.setenv("BROKER_WORD", "swordfish")
    assert site.mqtt.password.reveal() == "swordfish"
    for text in (
        "password: [swordfish]",
        "pasword: swordfish",
        'port: "${BROKER_WORD}"',
        'password: "swordfish',
        "password:swordfish",
    ):
        with raises(InputError) as caught:
            load(tmp_path, f"{CLEAN}mqtt: {{{text}}}")
        assert "swordfish" not in str(caught.value)
    assert "swordfish" not in repr(load(tmp_path, f"{CLEAN}mqtt: {{username: me, password: swordfish}}"))


def test_paths_are_relative_to_the_file_also_with_backslashes(tmp_path):
    assert load(tmp_path, f"{CLEAN}data_file: data\\year.csv").data_file == tmp_path / "data/year.csv"


@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.text("-:[]{}&*!|>'\"%@#,?\\\n\t 0a.\x00é", max_size=6))
def test_damage_gives_a_site_or_a_message(tmp_path, at, cut, added):
    with contextlib.suppress(InputError):
        assert load(tmp_path, CLEAN[:at] + added + CLEAN[at + cut :]).version == 1
