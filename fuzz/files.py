"""Targets that read files and feeds. Each must give a sound result or an `InputError` that can be printed."""

import json
import re
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np

from ems.devices.budget import Budget
from ems.devices.equipment import CONTROLS, Equipment
from ems.devices.profile import Profile
from ems.errors import InputError
from ems.feeds.cache import Cache
from ems.feeds.feed import NOTHING, merged
from ems.feeds.prices import Prices
from ems.network.reading import read_feeder
from ems.series.content import Content
from ems.series.reading import read_content
from ems.series.recording import Layout
from ems.series.selection import Choice, select
from ems.series.summary import summarise
from ems.service.saved import Saver
from ems.site import Site, load_site
from ems.site.devices import Device
from ems.site.document import read_document
from ems.site.feeds import PriceFeed
from ems.site.loading import validate
from ems.sizing.front import read_front
from sim.scenarios.scenario import load_scenario
from tests.devices.rig import HandClock
from tests.series.samples import SAMPLES, START
from tests.support import ROOT, write_site

NEXT_FILE = b"\n====\n"
DEVICE = Device(profile="generic", modbus={"host": "127.0.0.1"})


@contextmanager
def may_refuse():
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    except InputError as error:
        str(error).encode()


def written(data, folder, *names):
    """The input, cut into these files. Returns the first one's path."""
    for name, part in zip(names, [*data.split(NEXT_FILE), b"", b""], strict=False):
        (folder / name).write_bytes(part)
    return folder / names[0]


def assert_sound(series):
    assert (series.end_s > series.start_s).all()
    assert (series.start_s[1:] >= series.end_s[:-1]).all()
    assert not np.isinf(series.values).any()


def site(data, folder):
    with may_refuse():
        load_site(written(data, folder, "site.yaml")).name.encode()


def profile(data, folder):
    with may_refuse():
        found = validate(Profile, read_document(written(data, folder, "profile.yaml")))
        for role in CONTROLS:
            mapped = found.map_for(Equipment(role, role, DEVICE, 10, ""))
            for point in mapped.points.values():
                point.value(dict.fromkeys(point.together, 3))
            for write in (write for control in mapped.controls.values() for write in control.writes):
                number = write.register.nearest(5 / write.scale) if isinstance(write.value, str) else write.value
                write.register.encode(number)


def scenario(data, folder):
    with may_refuse():
        found = load_scenario(written(data, folder, "scenario.yaml"))
        " ".join([found.title, *map(str, found.events)]).encode()


def series(data, folder):
    with may_refuse():
        recording = read_content(Content(data, "file"), Layout(site_timezone="Europe/Oslo"))
        json.dumps(summarise(recording, Choice()), allow_nan=False)
        assert_sound(select(recording, Choice(recording.columns[-1].name), None))


@cache
def _prices():
    return Prices("prices", PriceFeed(provider="mqtt", topic="prices"), Site(version=1), 1.0, None)


def feed(data, folder):
    with may_refuse():
        new = _prices()._parse(data, "the message", START.timestamp())
        assert_sound(merged(merged(NOTHING, new, START.timestamp()), new, START.timestamp()))


@cache
def _feeder_site(folder):
    tables = {name: f"{name}.csv" for name in ("components", "load_points", "open_ties")}
    return load_site(write_site(folder, load={}, network={"source": "S", **tables}))


def feeder(data, folder):
    written(data, folder, "components.csv", "load_points.csv", "open_ties.csv")
    with may_refuse():
        read_feeder(_feeder_site(folder))


def front(data, folder):
    written(data, folder, "front.json", "front.csv")
    with may_refuse():
        found = read_front(folder)
        assert not np.isnan(found.minimised()).any()
        json.dumps(found.values(0), ensure_ascii=False).encode()
        for name, limit in found.legend.limits.items():
            limit.excess(found.column(name))


def state(data, folder):
    """The controller's saved state, and a feed's cache."""
    kept = Cache(folder, "prices", "prices")
    kept._values_path = kept._schedule_path = written(data, folder, "state.json")
    with may_refuse():
        assert_sound(kept.series() or NOTHING)
        json.dumps(kept.schedule(), allow_nan=False)
        saved = Saver(folder).read()
        saved.model_dump_json()
        for own in saved.devices.values():
            json.dumps(Budget(DEVICE, HandClock(), own).saved())


def _files(*patterns):
    """Without their comments, in which most changes would be wasted."""
    return lambda: [re.sub(rb"#.*", b"", path.read_bytes()) for each in patterns for path in sorted(ROOT.glob(each))]


def _samples():
    return [data.encode() if isinstance(data, str) else data for _, data, *_ in SAMPLES.values()]


FEEDER = b"""id,kind,from_node,to_node,length_km,failures_per_km_year,repair_h,device_at_from_end,one_way,r_ohm,x_ohm
a,line,S,A,1.5,0.1,4,breaker,no,0.2,0.1
b,line,A,B,2,0.1,4,fuse,yes,0.3,0.1
====
load_point,customer_type,customers,average_kw,peak_mw,load_kvar,critical,nominal_kv
A,residential,20,50,0.1,10,no,11
B,industrial,1,70,0.2,20,yes,11
====
node_a,node_b,switching_h
S,B,1"""
FRONT = b"""{"version": 1, "keys": ["pv.a.rated_kw", "x"], "objectives": {"lec": "min"}, "limits": {"co2": {"max": 5}}}
====
pv.a.rated_kw,x,lec,co2
10,"[1, 2]",0.25,4
20,true,0.2,3"""
STATE = b"""{"version": 1, "lockouts": ["bank"], "override": {"mode": "charge", "power_kw": 5, "until_s": 1800000000},
"generators": {"diesel": {"latched": "failed", "running_since_s": 5, "stopped_s": null}}, "shed": ["pump"],
"grid_lost": false, "peak_month": "2027-01", "peak_kw": 4.5, "devices": {"bank": {"count": 3, "day": 20833}}}"""
CACHE = b'{"version": 1, "start_s": [0, 3600], "end_s": [3600, 7200], "values": [0.1, 0.2]}'
SCHEDULE = b'{"version": 1, "tried_s": 1800000000, "due_s": 1800003600, "problem": "429"}'

TARGETS = {
    "site": (site, _files("configs/*.yaml", "ems/cli/starter.yaml", "deploy/site/site.yaml")),
    "profile": (profile, _files("ems/devices/profiles/*.yaml")),
    "scenario": (scenario, _files("sim/scenarios/commissioning/*.yaml")),
    "series": (series, _samples),
    "feed": (feed, lambda: [b"0.25", b'{"price": 0.3}', *(data for data in _samples() if data[:1] in b"{<")]),
    "feeder": (feeder, lambda: [FEEDER]),
    "front": (front, lambda: [FRONT]),
    "state": (state, lambda: [STATE, CACHE, SCHEDULE]),
}
