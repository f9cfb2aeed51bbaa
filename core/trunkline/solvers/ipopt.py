"""Ipopt through CasADi, on a scaled model whose kinks are rounded off less and less."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from trunkline.arrays import Expr, Floats
from trunkline.model.casadi import CasadiBackend
from trunkline.model.records import Solution
from trunkline.solvers.outcome import Outcome

# The ε of sqrt(m² + ε²), as shares of the typical flow. Far smaller fails from a cold start.
SMOOTHING = (1e-4, 1e-7, 1e-10)
OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mumps_pivot_order": 0,
    "tol": 1e-9,
    "constr_viol_tol": 1e-10,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 1e-11,
    "max_iter": 500,
    "mu_strategy": "adaptive",
}
WARM = {"bound_push": 1e-6, "bound_frac": 1e-6, "slack_bound_push": 1e-6, "slack_bound_frac": 1e-6}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


def solve(
    backend: CasadiBackend,
    loss: Expr,
    *,
    flow_scale: float,
    start: Solution | None,
    time_limit: float,
    exact_enough: Callable[[Solution], bool],
) -> Outcome:
    """Find a local optimum. Ipopt proves nothing, so its 'infeasible' is only a failure."""
    deadline = time.monotonic() + time_limit
    scale, lower, upper = (backend.pack(name) for name in ("scale", "lower", "upper"))
    if (lower > upper).any():
        return Outcome(status="failed", message="Ipopt: bounds contradict each other")
    begin = {key: each.start for key, each in backend.variables.items()} | dict(start or {})
    point = np.clip(backend.pack(begin), lower, upper) / scale
    if not len(point):
        return Outcome(status="local", solution=backend.unpack(point, backend.held))
    nlp, least, most, loss_size = _scaled(backend, loss, point, scale, flow_scale)
    options = OPTIONS | (WARM if start else {}) | {"max_wall_time": max(time_limit, 0.01)}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    solver = ca.nlpsol("ipopt", "ipopt", nlp, {"ipopt": options, **quiet})
    outcome = Outcome(status="failed")
    for smoothing in SMOOTHING:
        answer = solver(
            x0=point,
            lbx=lower / scale,
            ubx=upper / scale,
            lbg=least,
            ubg=most,
            p=backend.pack_parameters((smoothing * flow_scale, 0, smoothing), backend.held),
        )
        word = solver.stats()["return_status"]
        if word in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
            # CasADi swallows Ctrl-C.
            raise KeyboardInterrupt
        point = answer["x"].full().ravel()
        solution = backend.unpack(np.clip(point * scale, lower, upper), backend.held)
        outcome = Outcome(
            status="local" if word in _SOLVED else "stopped" if "Maximum" in word else "failed",
            solution=solution,
            value=float(answer["f"]) * loss_size,
            message=f"Ipopt: {word.replace('_', ' ').lower()}",
        )
        hopeless = word not in _SOLVED and (smoothing != SMOOTHING[0] or not start)
        if exact_enough(solution) or hopeless or time.monotonic() > deadline:
            break
    return outcome


def _scaled(
    backend: CasadiBackend, loss: Expr, point: Floats, scale: Floats, flow_scale: float
) -> tuple[dict[str, Any], Floats, Floats, float]:
    """The problem with each row divided by its largest derivative, and the rows' bounds."""
    residuals = backend.residuals
    margins = [ca.MX(x) for limit in backend.limits for x, _ in limit.margins(backend.ops)]
    rows = ca.densify(ca.vertcat(ca.MX(loss), residuals, *margins))
    inputs = [backend.unknowns, backend.parameters]
    slopes = ca.Function("slopes", inputs, [ca.jacobian(rows, inputs[0])])
    # Off the start, where zero flows would hide the size of a row.
    nearby = (point + 0.01) * scale
    jacobian = slopes(nearby, backend.pack_parameters((1e-4 * flow_scale, 0, 1e-4), backend.held))
    row, column = (np.array(each, dtype=int) for each in jacobian.sparsity().get_triplet())
    size = np.zeros(rows.numel())
    np.fmax.at(size, row, abs(np.array(jacobian.nonzeros())) * scale[column])
    # Rows without an unknown are left to the audit: Ipopt would count them as constraints.
    kept = np.unique(row[row > 0])
    size[(size == 0) | np.isinf(size)] = 1.0
    unknowns, parameters = ca.MX.sym("x", len(point)), ca.MX.sym("p", inputs[1].numel())
    values = ca.Function("rows", inputs, [rows]).call([unknowns * scale, parameters], True, False)[
        0
    ]
    values = values / size
    equal = kept <= residuals.numel()
    # Ipopt refuses more equations than unknowns, even when they agree.
    give = 1e-11 if equal.sum() >= len(point) else 0.0
    nlp = {"x": unknowns, "p": parameters, "f": values[0], "g": values[kept.tolist(), 0]}
    return nlp, np.where(equal, -give, 0.0), np.where(equal, give, np.inf), float(size[0])
