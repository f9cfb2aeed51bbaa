"""The arcs of a .net file, and the combined decisions of a .cdf file on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from trunkline import Sheet
from trunkline_formats.gaslib.elements import (
    DIFFERENCE,
    FLOW,
    LENGTH,
    PRESSURE,
    Element,
    Scale,
    by_id,
    sheet,
)

Row = dict[str, Any]
HEAT_TRANSFER: Scale = {"W_per_m_square_per_K": (1, 0)}


def _pipe(arc: Element) -> Row:
    sizes = ("length", "diameter", "roughness")
    row = {f"{tag} [m]": arc.quantity(tag, LENGTH, needed=True) for tag in sizes}
    return row | {
        "p_max [Pa]": arc.quantity("pressureMax", PRESSURE),
        "heat_transfer [W/m2/K]": arc.quantity("heatTransferCoefficient", HEAT_TRANSFER),
    }


def _short_pipe(arc: Element) -> Row:
    return {"hydrostatic": False}


def _valve(arc: Element) -> Row:
    most = arc.quantity("pressureDifferentialMax", DIFFERENCE)
    return {"hydrostatic": False, "adjustable": True, "differential_max [Pa]": most}


def _resistor(arc: Element) -> Row:
    by_drag = not arc.all("pressureLoss")
    return {
        "hydrostatic": False,
        "loss_coefficient": arc.quantity("dragFactor", needed=by_drag),
        "diameter [m]": arc.quantity("diameter", LENGTH),
        "pressure_loss [Pa]": arc.quantity("pressureLoss", DIFFERENCE),
    }


def _station(arc: Element) -> Row:
    row = {
        "may_bypass": arc.flag("internalBypassRequired", True),
        "may_close": True,
        "limits_at_nodes": True,
        "inlet_p_min [Pa]": arc.quantity("pressureInMin", PRESSURE),
        "outlet_p_max [Pa]": arc.quantity("pressureOutMax", PRESSURE),
    }
    for side, end in (("inlet", "In"), ("outlet", "Out")):
        row |= {
            f"{side}_loss [Pa]": arc.quantity(f"pressureLoss{end}", DIFFERENCE),
            f"{side}_drag": arc.quantity(f"dragFactor{end}"),
            f"{side}_diameter [m]": arc.quantity(f"diameter{end}", LENGTH),
        }
    return row


def _control_valve(arc: Element) -> Row:
    return _station(arc) | {
        "differential_min [Pa]": arc.quantity("pressureDifferentialMin", DIFFERENCE),
        "differential_max [Pa]": arc.quantity("pressureDifferentialMax", DIFFERENCE),
        "outlet_pressure [Pa]": arc.quantity("pressureSet", PRESSURE),
    }


ARCS: dict[str, tuple[str, Callable[[Element], Row]]] = {
    "pipe": ("pipes", _pipe),
    "shortPipe": ("short_pipes", _short_pipe),
    "valve": ("valves", _valve),
    "resistor": ("resistors", _resistor),
    "controlValve": ("regulators", _control_valve),
    "compressorStation": ("compressors", _station),
}


def edges(
    arcs: Mapping[str, Element], mapped: set[str], bypassed: set[str], draws_fuel: bool
) -> Iterator[Sheet]:
    """`mapped` names the stations that are modelled unit by unit; `bypassed` get a bypass."""
    for tag, (table, own) in ARCS.items():
        rows = [(arc, _edge(arc) | own(arc)) for arc in arcs.values() if arc.tag == tag]
        for arc, row in rows:
            if arc["id"] in bypassed:
                row["may_bypass"] = True
            if tag == "compressorStation":
                row["by_unit"] = arc["id"] in mapped
                if draws_fuel:
                    row["fuel_node"] = arc.get("fuelGasVertex") or arc["from"]
        yield sheet(table, rows)


def _edge(arc: Element) -> Row:
    return {
        **{key: arc[key] for key in ("id", "from", "to")},
        "flow_min [Nm3/s]": arc.quantity("flowMin", FLOW),
        "flow_max [Nm3/s]": arc.quantity("flowMax", FLOW),
    }


def decisions(root: Element, arcs: Mapping[str, Element]) -> tuple[Sheet, list[str]]:
    """The table of decisions, and the elements that they close but the network lacks."""
    absent = []
    rows: list[tuple[Element, Row]] = []
    for name, group in by_id(root.only("decisionGroup")).items():
        if not (options := by_id(group.only("decision"))):
            raise group.fault("has no decision. Add one, or remove the group.")
        for option, decision in options.items():
            names = {"group": name, "decision": option}
            states = decision.only("valve", "controlValve", "compressorStation")
            # What is not there passes no gas. The published GasLib-4197 closes such a valve.
            gone = [each for each in states if each["id"] not in arcs and not each.flag("value")]
            absent += [each["id"] for each in gone]
            stated = [(each, names | _state(each, arcs)) for each in states if each not in gone]
            rows += stated or [(decision, names)]
    return sheet("decisions", rows), list(dict.fromkeys(absent))


def needing_a_bypass(root: Element, arcs: Mapping[str, Element]) -> list[str]:
    """Stations that a decision bypasses though they have no bypass, as in GasLib-4197."""
    names = (
        state["id"]
        for group in root.only("decisionGroup")
        for decision in group.only("decision")
        for state in decision.all("controlValve", "compressorStation")
        if state.get("mode") == "bypass" and state.flag("value") and state["id"] in arcs
    )
    return [n for n in dict.fromkeys(names) if not arcs[n].flag("internalBypassRequired", True)]


def _state(state: Element, arcs: Mapping[str, Element]) -> Row:
    if state["id"] not in arcs or arcs[state["id"]].tag != state.tag:
        raise state.fault(f"the network has no such {state.tag}. Give the .cdf file of this .net.")
    opened = state.flag("value")
    mode = state.choice("mode", {"active": "active", "bypass": "bypass"}, None)
    return {
        "element": state["id"],
        "open": opened,
        "direction": state.choice("flowDirection", {"0": "forward", "1": "backward"}, None),
        "mode": mode if opened else None,
    }
