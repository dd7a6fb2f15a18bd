"""aWATTar's market data."""

from ems.series.content import Content
from ems.series.json_tables import table_of_objects
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed

NAME = "aWATTar"


def recognises(content: Content) -> bool:
    return content.has_keys("object", "data") and '"marketprice"' in content.text


def read(content: Content, layout: Layout) -> Recording:
    table = table_of_objects(content.source, content.json["data"])
    return read_timed(table, Layout(time_column="start_timestamp", decimal="point")).known_as(NAME, "marketprice")
