"""Day-ahead prices and price indices from Nord Pool's data portal."""

from ems.series.content import Content
from ems.series.json_tables import table_of_objects
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import Unit

NAME = "Nord Pool"


def recognises(content: Content) -> bool:
    return content.has_keys("multiAreaEntries") or content.has_keys("multiIndexEntries")


def read(content: Content, layout: Layout) -> Recording:
    entries = content.json.get("multiAreaEntries") or content.json.get("multiIndexEntries") or []
    rows = [{"start": each["deliveryStart"], "end": each["deliveryEnd"], **each["entryPerArea"]} for each in entries]
    recording = read_timed(table_of_objects(content.source, rows), Layout(decimal="point"))
    return recording.holding("price", Unit(f"{content.json['currency']!s:.3}/kWh", 1e-3)).known_as(NAME)
