"""One station with a fixed duty, modelled unit by unit, and its physics in closed form."""

import networks

import trunkline

T, SIGMA, RT = 288.15, 0.3 / 1.3, networks.R_METHANE * 288.15
PLAIN = {"efficiency": 0.8}
BAND = {
    "speed_min": "5000 rpm",
    "speed_max": "8000 rpm",
    "flow_per_speed_min": "1 m3/h/rpm",
    "flow_per_speed_max": "2 m3/h/rpm",
    **PLAIN,
}
ENERGY = {"use": "unit-energy", "fuel_price": "1 EUR/GJ", "electricity_price": "2 EUR/GJ"}


def head(ratio):
    return RT * (ratio**SIGMA - 1) / SIGMA


def per_hour(flow, bar=40):
    """The actual m³/h of a mass flow."""
    return 3600 * flow * RT / (bar * 1e5)


def station(units, flow=60, bar=(40, 50), drive=None, settings=None, own=None, **tables):
    names = [f"u{number}" for number in range(len(units))]
    drive = {"station": "s", "thermal_efficiency": 0.25, **(drive or {})}
    low, high = (each if isinstance(each, str) else f"{each} bar" for each in bar)
    row = {"id": "s", "from": "a", "to": "b", "discharge_pressure": high, "by_unit": True}
    return networks.study(
        {"costs": [ENERGY], "objective": "dispatch-cost", "strategy.time_limit": "30 s"}
        | (settings or {}),
        **{
            "supplies": [{"node": "a", "pressure": low}],
            "demands": [networks.demand("b", flow)],
            "compressors": [row | (own or {})],
            "drives": [{"id": name, **drive} for name in names],
            "units": [
                {"id": name, "station": "s", "drive": name, **unit}
                for name, unit in zip(names, units, strict=True)
            ],
        }
        | tables,
    )


def solved(*arguments, **keywords):
    result = trunkline.solve(station(*arguments, **keywords))
    assert result.status == "optimal", result.notes
    return result


def simulated(*arguments, **keywords):
    return trunkline.simulate(station(*arguments, **keywords))


def of_units(result, column):
    return [row[column] for row in result.rows("units")]
