"""Writes this example's tables. README.md says which figures are published and which synthetic."""

import csv
import sys
from pathlib import Path

import numpy as np

# Units, barg in and out, million m³/day, °C, a unit's largest m³/h, service hours.
STATIONS = {
    "Ghaleh-Jiq": (3, 43, 52, 16, 26, 11441, 45.65),
    "Neka": (3, 45, 53, 14, 25, 11441, 37.3),
    "Noor": (2, 40, 46, 11, 27, 11441, 148),
    "Ramsar": (4, 36, 42, 10, 27, 5733, 111.6),
}
# The operators' rpm and hours.
CHOSEN = {
    "Ghaleh-Jiq 2": (6900, 60),
    "Ghaleh-Jiq 3": (6800, 60),
    "Neka 1": (6500, 50),
    "Neka 2": (6500, 50),
    "Noor 2": (6700, 50),
    "Ramsar 1": (6600, 120),
    "Ramsar 3": (6600, 120),
}


def synthetic(random: np.random.Generator, size: float) -> dict[str, float]:
    """A plausible unit of full or half size: its curves, age, price and cost of upkeep."""
    peak, best = random.uniform(0.78, 0.84), size * random.uniform(1.3, 1.6)
    bend = random.uniform(0.15, 0.25) / size**2
    return {
        "efficiency_a": peak - bend * best**2,
        "efficiency_b": 2 * bend * best,
        "efficiency_c": -bend,
        "speed_per_ratio [rpm]": random.uniform(3900, 4200),
        "speed_per_flow [rpm h/m3]": random.uniform(0.10, 0.13) / size,
        "price [USD]": round(6e6 * size**0.7 * random.uniform(0.9, 1.1), -4),
        "hours_run [h]": round(random.uniform(2e4, 9e4), -1),
        "cci_1": random.uniform(0.15, 0.3),
        "cci_2": random.uniform(0.1, 0.3),
    }


def tables(seed: int = 9) -> dict[str, list[dict[str, object]]]:
    random = np.random.default_rng(seed)
    names = ("nodes", "supplies", "demands", "compressors", "units", "drives")
    rows: dict[str, list[dict[str, object]]] = {name: [] for name in names}
    for name, (count, low, high, flow, celsius, largest, hours) in STATIONS.items():
        inlet, outlet, size = f"{name} in", f"{name} out", 1.0 if largest > 1e4 else 0.5
        rows["nodes"] += [{"id": node, "temperature [degC]": celsius} for node in (inlet, outlet)]
        rows["supplies"].append({"node": inlet, "pressure [barg]": low})
        rows["demands"].append({"node": outlet, "flow [1e6 m3/day]": flow})
        duty = {"discharge_pressure [barg]": high, "service_time [h]": hours}
        rows["compressors"].append({"id": name, "from": inlet, "to": outlet, **duty})
        for unit in (f"{name} {number + 1}" for number in range(count)):
            speed, running = CHOSEN.get(unit, ("", ""))
            rows["drives"].append({"id": unit, "station": name})
            published = {
                "volume_flow_max [m3/h]": largest,
                "flow_per_speed_min [m3/h/rpm]": size,
                "flow_per_speed_max [m3/h/rpm]": 2.2 * size,
                "chosen_speed [rpm]": speed,
                "chosen_hours [h]": running,
            }
            made_up = {key: f"{value:.7g}" for key, value in synthetic(random, size).items()}
            rows["units"].append({"id": unit, "station": name, "drive": unit} | published | made_up)
    return rows


def write(folder: Path, seed: int = 9) -> None:
    for name, rows in tables(seed).items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    write(Path(__file__).parent, *map(int, sys.argv[1:]))
