import json
import warnings
from copy import deepcopy

import numpy as np
import pytest

from ems.network.assessment import assess
from ems.network.flow import PowerFlow
from ems.network.reading import read_feeder
from ems.site import load_site
from tests.network.feeders import feeder_of, line, load, village, write_feeder


@pytest.fixture(scope="module")
def pandapower():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pandapower.networks
    return pandapower


@pytest.fixture(scope="module")
def case(pandapower):
    return pandapower.networks.case33bw()


def baran_wu(folder, net):
    lines = [
        {"from_bus": each.from_bus, "to_bus": each.to_bus, "r_ohm": each.r_ohm_per_km * each.length_km}
        | {"x_ohm": each.x_ohm_per_km * each.length_km, "rating_a": 400}
        for each in net.line[net.line.in_service].itertuples()
    ]
    loads = [{"bus": each.bus, "peak_mw": each.p_mw, "load_kvar": 1000 * each.q_mvar} for each in net.load.itertuples()]
    return write_feeder(folder, lines, loads, network={"source": 0, "flow": {"nominal_kv": 12.66}})


def test_baran_wu_loses_202_68_kw(tmp_path, ems, pandapower, case):
    net = deepcopy(case)
    pandapower.runpp(net, numba=False)
    found = json.loads(ems("flow", baran_wu(tmp_path, net), "--json").out)
    assert found["peak"]["loss_kw"] == pytest.approx(202.68, abs=0.005)
    assert found["peak"]["loss_kw"] == pytest.approx(1000 * net.res_line.pl_mw.sum(), abs=1e-3)
    assert [found["peak"]["voltage_pu"][str(bus)] for bus in range(33)] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-6
    )
    assert found["voltage_min_pu"] == pytest.approx(0.91309, abs=1e-5)
    assert found["loading_max"] == pytest.approx(net.res_line.i_ka.max() / 0.4, rel=1e-6)
    assert found["violations"] == ["node '17' falls to 0.9131 pu, below 0.95"]


def test_meshed_and_with_units_it_agrees_with_pandapower(tmp_path, pandapower, case):
    net = deepcopy(case)
    net.line["in_service"] = True
    feeder = read_feeder(load_site(baran_wu(tmp_path, net)))
    load_kw = 1000 * net.load.p_mw.to_numpy()[None]
    flows = PowerFlow(feeder, [feeder.nodes.index("17")]).solve(load_kw * 0.6, np.array([[1500.0]]))
    net.load["scaling"] = 0.6
    pandapower.create_sgen(net, 17, 1.5)
    pandapower.runpp(net, numba=False)
    assert flows.loss_kw[0] == pytest.approx(1000 * net.res_line.pl_mw.sum(), abs=1e-3)
    assert flows.voltage_pu[0] == pytest.approx(net.res_bus.vm_pu[list(map(int, feeder.nodes))].tolist(), abs=1e-6)


@pytest.mark.parametrize(("source", "loss_kw", "lowest_pu"), [(1, 0.015566, 0.999887), (6, 0.092034, 0.999507)])
def test_the_village_loses_next_to_nothing(tmp_path, shared, source, loss_kw, lowest_pu):
    peak = assess(village(tmp_path, shared, {"source": source})).summary()["peak"]
    assert (peak["loss_kw"], peak["voltage_min_pu"]) == pytest.approx((loss_kw, lowest_pu), abs=6e-7)


def test_an_overloaded_transformer_is_named(tmp_path):
    lines = [line("S", "A", r_ohm=0, x_ohm=0), line("A", "B", id="TR", r_ohm=0, x_ohm=0, rating_kva=80)]
    found = assess(feeder_of(tmp_path, lines, [{"bus": "B", "peak_kw": 100}], network={"flow": {"nominal_kv": 11}}))
    assert found.violations(found.final) == ["component 'TR' carries 125.0% of its rating"]


def test_a_flow_without_a_solution_names_the_weak_node(tmp_path, ems):
    lines = [
        line("S", "A", r_ohm=0.1, x_ohm=0),
        line("A", "Far", r_ohm=99.9, x_ohm=0),
        line("A", "B", r_ohm=1, x_ohm=1),
    ]
    loads = [{"bus": "Far", "peak_kw": 500}, {"bus": "B", "peak_kw": 1}]
    code, _, err = ems("flow", write_feeder(tmp_path, lines, loads, network={"flow": {"nominal_kv": 10}}))
    # 100 ohm at 10 kV can deliver 250 kW at most.
    assert code == 2
    assert "does not converge at 20" in err
    assert "node 'Far'" in err
    assert "only 50%" in err or "only 49%" in err


@pytest.mark.parametrize(
    ("columns", "flow", "words"),
    [
        ({"r_ohm": 1}, {"nominal_kv": 11}, "line 2: component 'S-A' has no impedance"),
        ({}, {}, "nominal_kv: the power flow"),
    ],
)
def test_what_the_flow_lacks_is_named(tmp_path, ems, columns, flow, words):
    code, _, err = ems("flow", write_feeder(tmp_path, [line("S", "A", **columns)], [load("A")], network={"flow": flow}))
    assert code == 2
    assert words in err
