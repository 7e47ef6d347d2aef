"""The sequences on which solvers are compared, by name."""

from collections.abc import Callable

from .control import cartpole, chain, vehicle
from .fields import contact, heat
from .hard import kinetics, track, wander
from .matrices import network, oscillator, polytope, regression
from .power_flow import opf
from .variants import as_mx, doubled, strided, unshifted, with_dense_row
from .workload import Workload

STANDARD: dict[str, Callable[[], Workload]] = {
    "cartpole": cartpole,
    "vehicle": vehicle,
    "chain": chain,
    "opf118": lambda: opf("case118_ieee"),
    "opf1354": lambda: opf("case1354_pegase", 12),
    "heat50": lambda: heat(50),
    "opf118_doubled": lambda: doubled(opf("case118_ieee")),
    "contact": contact,
}
LARGE: dict[str, Callable[[], Workload]] = {
    "cartpole400": lambda: cartpole(400),
    "opf9241": lambda: opf("case9241_pegase", 4),
    "heat224": lambda: heat(224, 4),
}
UNKIND: dict[str, Callable[[], Workload]] = {
    "cartpole_unshifted": lambda: unshifted(cartpole()),
    "vehicle_unshifted": lambda: unshifted(vehicle()),
    "chain_unshifted": lambda: unshifted(chain()),
    "cartpole_3x": lambda: strided(cartpole(), 3),
    "vehicle_3x": lambda: strided(vehicle(), 3),
    "vehicle_10x": lambda: strided(vehicle(), 10),
    "opf118_3x": lambda: opf("case118_ieee", 12, pace=3),
    "opf118_10x": lambda: opf("case118_ieee", 8, pace=10),
    "opf1354_3x": lambda: opf("case1354_pegase", 8, pace=3),
    "heat50_3x": lambda: strided(heat(50, 22), 3),
    "heat50_10x": lambda: strided(heat(50, 51), 10),
    "contact_10x": lambda: strided(contact(count=101), 10),
    "vehicle_mx": lambda: as_mx(vehicle()),
    "opf118_mx": lambda: as_mx(opf("case118_ieee")),
    "heat50_dense_row": lambda: with_dense_row(heat(50), 2.0),
    "opf300": lambda: opf("case300_ieee", 12),
    "opf500": lambda: opf("case500_goc", 12),
    "opf793": lambda: opf("case793_goc", 12),
    "opf2383": lambda: opf("case2383wp_k", 6),
}
MATRICES: dict[str, Callable[[], Workload]] = {
    "polytope": polytope, "regression": regression, "network": network, "oscillator": oscillator}
HARD: dict[str, Callable[[], Workload]] = {
    "wander": wander,
    "track": track,
    "kinetics_rk": lambda: kinetics("rk"),
    "kinetics_collocation": lambda: kinetics("collocation"),
    "kinetics_cvodes": lambda: kinetics("cvodes"),
}
GROUPS = {"standard": STANDARD, "large": LARGE, "unkind": UNKIND, "matrices": MATRICES, "hard": HARD}
WORKLOADS = STANDARD | LARGE | UNKIND | MATRICES | HARD
