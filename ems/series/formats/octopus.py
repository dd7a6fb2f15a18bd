"""Octopus Energy's unit rates, in pence, and its meter readings."""

from ems.series.content import Content
from ems.series.json_tables import table_of_objects
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import KWH, Unit

NAME = "Octopus Energy"
_OPEN_END = "2100-01-01T00:00:00Z"


def recognises(content: Content) -> bool:
    return content.has_keys("count", "results") and ('"valid_from"' in content.text or '"consumption"' in content.text)


def read(content: Content, layout: Layout) -> Recording:
    results = content.json["results"]
    if "consumption" in results[0]:
        recording = read_timed(table_of_objects(content.source, results), Layout(decimal="point"))
        return recording.holding("grid_import", KWH).known_as(NAME)
    # Some tariffs list each rate twice, by method of payment.
    method = dict(layout.where).get("payment_method", "DIRECT_DEBIT")
    rates = [
        rate | {"valid_to": rate.get("valid_to") or _OPEN_END}
        for rate in results
        if rate.get("payment_method") in (None, method)
    ]
    recording = read_timed(table_of_objects(content.source, rates), Layout(time_column="valid_from", decimal="point"))
    return recording.holding("price", Unit("GBP/kWh", 0.01)).known_as(NAME, "value_inc_vat")
