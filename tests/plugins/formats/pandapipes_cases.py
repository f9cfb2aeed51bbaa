"""Builds and solves networks with pandapipes, as references. It runs in an interpreter of its own.

    python pandapipes_cases.py FOLDER COUNT [FILE.json ...]

Each case becomes FOLDER/NAME.json, with pandapipes' results in FOLDER/results.json.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandapipes as pp
from pandapipes.properties.fluids import FluidPropertyConstant

BRANCHES = (
    "pipe",
    "valve",
    "compressor",
    "pump",
    "press_control",
    "flow_control",
    "heat_exchanger",
)
TIGHT = {"use_numba": False, "tol_p": 1e-9, "tol_m": 1e-9, "tol_res": 1e-8, "max_iter_hyd": 200}


def pipe(net, start, end, km=1.0, mm=100.0, **more):
    return pp.create_pipe_from_parameters(net, start, end, km, mm, k_mm=0.1, **more)


def random_network(seed):
    """A mesh on hills with several feeds, and behind it districts that stations supply."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(fluid=str(rng.choice(["hgas", "lgas", "methane", "hydrogen"])))
    bar, kelvin = float(rng.choice([0.05, 1.0, 4.0, 16.0, 60.0])), rng.uniform(275, 300)
    load = 0.004 * (bar * (bar + 2)) ** 0.5 * (0.3 if net.fluid.name == "hydrogen" else 1)
    labels = iter(rng.permutation(500).tolist())

    def junction():
        return pp.create_junction(net, bar, kelvin, height_m=rng.uniform(0, 60), index=next(labels))

    def link(start, end, **more):
        start, end = rng.permutation([start, end])
        km, mm, loss = rng.uniform(0.1, 2), rng.choice([100, 150, 200]), rng.choice([0, 0, 5])
        sections = rng.choice([1, 1, 3])
        return pipe(net, start, end, km, mm, loss_coefficient=loss, sections=sections, **more)

    def district(size):
        nodes = [junction()]
        for _ in range(size - 1):
            nodes.append(junction())
            link(nodes[-1], rng.choice(nodes[:-1]))
        for _ in range(size // 4):
            link(*rng.choice(nodes, 2, replace=False), in_service=rng.random() > 0.3)
        pp.create_sink(net, nodes[-1], load)
        for node in rng.choice(nodes, size // 2):
            scaling, serving = rng.uniform(0.5, 1.5), rng.random() > 0.2
            pp.create_sink(net, node, load * rng.random(), scaling=scaling, in_service=serving)
        return nodes

    mesh = district(int(rng.integers(8, 30)))
    for number, node in enumerate(rng.choice(mesh, 3, replace=False)):
        serving = number == 0 or rng.random() > 0.4
        pp.create_ext_grid(net, node, bar * rng.uniform(0.99, 1), kelvin, in_service=serving)
    pp.create_source(net, rng.choice(mesh), load / 2)
    pp.create_mass_storage(net, rng.choice(mesh), load * rng.uniform(-1, 1))
    for _ in range(3):
        ends = rng.choice(mesh, 2, replace=False)
        pp.create_valve(net, *ends, "ju", 50.0, rng.random() > 0.4, rng.uniform(1, 20))
    for row in rng.choice(net.pipe.index, 2, replace=False):
        end = net.pipe.at[row, rng.choice(["from_junction", "to_junction"])]
        pp.create_valve(net, end, row, "pi", 80.0, rng.random() > 0.3, rng.uniform(0, 5))
    link(rng.choice(mesh), junction())
    link(rng.choice(mesh), district(3)[0], in_service=False)
    pp.create_compressor(net, rng.choice(mesh), district(5)[0], rng.uniform(1.05, 1.5))
    pp.create_compressor(net, *rng.choice(mesh, 2, replace=False), 1.3, in_service=False)
    low = district(4)[0]
    pp.create_pressure_control(net, rng.choice(mesh), low, low, 0.5 * bar)
    return net


def line(size, bar=4.0, fluid="hgas", heights=0):
    net = pp.create_empty_network(fluid=fluid)
    pp.create_junctions(net, size, bar, 283.15, height_m=heights)
    pp.create_ext_grid(net, 0, bar, 283.15)
    pp.create_sink(net, size - 1, 0.05)
    return net


def pump():
    net = line(4, heights=[0, 5, 25, 10])
    net.sink.mdot_kg_per_s = 0.02
    pipe(net, 0, 1), pp.create_pump(net, 1, 2, "P1"), pipe(net, 2, 3)
    return net


def compressor_against_the_flow():
    net = line(4, heights=[0, 5, 25, 10])
    pipe(net, 0, 1), pp.create_compressor(net, 2, 1, 1.4), pipe(net, 2, 3)
    return net


def compressor_in_a_loop():
    net = line(4)
    pipe(net, 0, 1), pp.create_compressor(net, 1, 2, 1.1), pipe(net, 2, 3), pipe(net, 0, 3, 5, 50)
    return net


def compressor_between_feeds():
    net = line(4)
    pp.create_ext_grid(net, 3, 4.5, 283.15)
    pipe(net, 0, 1, 5), pp.create_compressor(net, 1, 2, 1.3), pipe(net, 2, 3, 5)
    return net


def flow_controls():
    net = line(5)
    pipe(net, 0, 1), pipe(net, 2, 3), pipe(net, 0, 3, 3)
    pp.create_flow_control(net, 1, 2, 0.01)
    pp.create_flow_control(net, 3, 4, 1.0, control_active=False)
    return net


def idle_control_and_heat_exchanger():
    net = line(4)
    pipe(net, 0, 1)
    pp.create_pressure_control(net, 1, 2, 2, 1.0, control_active=False, loss_coefficient=300)
    pp.create_heat_exchanger(net, 2, 3, 1000.0, 50.0, loss_coefficient=20)
    return net


def two_grids_at_one_junction():
    net = line(2)
    pp.create_ext_grid(net, 0, 5.0, 283.15), pipe(net, 0, 1)
    return net


def junctions_out_of_service():
    net = line(6)
    pipe(net, 0, 1), pipe(net, 1, 5), pipe(net, 2, 5), pipe(net, 3, 4)
    pp.create_ext_grid(net, 2, 3.99, 283.15), pp.create_ext_grid(net, 3, 2.0, 283.15)
    net.junction.loc[[1, 2, 3], "in_service"] = False
    return net


def warm_feed():
    net = line(3, fluid="lgas")
    net.ext_grid.t_k, net.junction.tfluid_k = 300.0, [283.15, 290.0, 280.0]
    pipe(net, 0, 1), pipe(net, 1, 2)
    return net


def pump_between_feeds():
    net = line(4)
    pp.create_ext_grid(net, 3, 7.0, 283.15)
    pipe(net, 0, 1, 5, 50), pp.create_pump(net, 1, 2, "P1"), pipe(net, 2, 3, 5, 50)
    return net


def pump_overpowered():
    net = pump_between_feeds()
    net.ext_grid.p_bar = [4.0, 12.0]
    return net


def with_friction(name):
    net = line(3)
    pipe(net, 0, 1), pp.create_pipe(net, 1, 2, "80_GGG", 1.0)
    pp.set_user_pf_options(net, friction_model=name, tolerance_colebrook=1e-9)
    return net


def cooling_line(fluid):
    """Warm gas in cold soil, through a loop with a pipe that is drawn against the flow."""
    net = pp.create_empty_network(fluid=fluid)
    pp.create_junctions(net, 5, 60, 305.0)
    pp.create_ext_grid(net, 0, 60, 323.15)
    for start, end, km, u, soil in (
        (0, 1, 20, 2.0, 278.15),
        (2, 1, 30, 1.0, 283.15),
        (1, 2, 45, 3.0, 275.15),
        (2, 3, 25, 1.5, 288.15),
        (3, 4, 10, 0.0, 283.15),
    ):
        pipe(net, start, end, km, 500, u_w_per_m2k=u, text_k=soil, outer_diameter_mm=520)
    pp.create_sinks(net, [2, 4], [10, 40] if fluid == "hgas" else [3, 12])
    pp.set_user_pf_options(net, mode="bidirectional", max_iter_bidirect=100)
    return net


def plain_cooling_line():
    """With one c_p and no loop, both programs solve the same equation."""
    net = cooling_line("hgas")
    net.pipe.loc[2, "in_service"] = False
    net.fluid.add_property("heat_capacity", FluidPropertyConstant(2200.0), warn_on_duplicates=False)
    return net


def solved(net):
    pp.pipeflow(net, **TIGHT)
    flows = {
        f"{name}/{row}": flow
        for name in BRANCHES
        if name in net and len(net[name])
        for row, flow in net[f"res_{name}"].mdot_from_kg_per_s.fillna(0).items()
    }
    nodes = net.res_junction
    return {"bar": nodes.p_bar.to_dict(), "kelvin": nodes.t_k.to_dict(), "flows": flows}


def main(folder, count, *files):
    cases = {f"random-{seed}": random_network(seed) for seed in range(int(count))}
    for build in (
        pump,
        compressor_against_the_flow,
        compressor_in_a_loop,
        compressor_between_feeds,
        flow_controls,
        idle_control_and_heat_exchanger,
        two_grids_at_one_junction,
        junctions_out_of_service,
        warm_feed,
        pump_between_feeds,
        pump_overpowered,
    ):
        cases[build.__name__] = build()
    cases |= {name: with_friction(name) for name in ("colebrook", "swamee-jain")}
    cases |= {f"heat-{fluid}": cooling_line(fluid) for fluid in ("hgas", "hydrogen")}
    cases["heat-plain"] = plain_cooling_line()
    cases |= {Path(file).stem: pp.from_json(file) for file in files}
    results = {name: solved(net) for name, net in cases.items()}
    for name, net in cases.items():
        pp.to_json(net, str(Path(folder, f"{name}.json")))
    Path(folder, "results.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
