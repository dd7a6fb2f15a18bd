"""Reads a site's recorded series into a period."""

import csv
from datetime import datetime

import numpy as np

from ems.models.period import Floats, Period
from ems.models.tariff import price_per_kwh
from ems.site import Site
from ems.site.series import SeriesSource


def load_period(site: Site) -> Period:
    assert site.data_file and site.load.series
    with site.data_file.open(newline="") as file:
        header, *rows = csv.reader(file)
    stamps = [datetime.fromisoformat(row[0]) for row in rows]
    start_s = np.array([(t if t.tzinfo else t.replace(tzinfo=site.zone)).timestamp() for t in stamps], dtype=np.int64)
    step_h = float(start_s[1] - start_s[0]) / 3600

    def read(source: SeriesSource | None) -> Floats | None:
        if source is None:
            return None
        at = header.index(source.column or "")
        return np.array([float(row[at]) * source.scale for row in rows])

    load_kw = read(site.load.series)
    assert load_kw is not None
    pf = site.load.power_factor
    reactive = read(site.load.reactive_series) if pf == 1 else load_kw * np.tan(np.arccos(pf))
    outputs = {unit.name: np.maximum(np.asarray(read(unit.series)), 0.0) for unit in site.renewables}
    if site.grid is None:
        return Period(start_s, step_h, load_kw, reactive, outputs, np.zeros(len(rows)), np.zeros(len(rows)))
    buy_spot, sell_spot = read(site.grid.buy.series), read(site.grid.sell.series)
    buy = price_per_kwh(site.grid.buy, site.zone, start_s, buy_spot, step_h)
    sell = price_per_kwh(site.grid.sell, site.zone, start_s, sell_spot, step_h)
    return Period(start_s, step_h, load_kw, reactive, outputs, buy, sell, buy_spot, sell_spot)
