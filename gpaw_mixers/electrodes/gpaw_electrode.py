"""GPAW's potentiostat as an ``Electrode``."""

import math
from functools import partial
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.seam.loop import Loop
from gpaw_mixers.seam.probes import settings_of
from gpaw_mixers.seam.types import IBZWaveFunctions, PotentialCalculator
from gpaw_mixers.system.electrode import Electrode, Electrolyte


def electrode_of(pot_calc: PotentialCalculator, ibzwfs: IBZWaveFunctions,
                 loop: Loop | None) -> Electrode | None:
    """None without a set potential. Outside the loop, its potential is unknown."""
    if (control := potentiostat.find(pot_calc)) is None:
        return None
    optimizer, potential, smearing, left = control.optimizer, math.nan, 0.0, 1.0
    if loop:
        potential = potentiostat.volts(control, ibzwfs)
        smearing = (settings_of(loop.scf_loop.occ_calc.occ) or {}).get('width', 0.0)
        left -= loop.iteration / (loop.state.ending.maxiter or math.inf)
    slope = optimizer.slope or 0.0
    return Electrode(
        control.excess_electrons, potential / Ha, optimizer.target_potential / Ha,
        optimizer.tol / Ha, (optimizer.max_potential_stepsize or math.inf) / Ha,
        -slope / Ha if slope < 0 else None, smearing / Ha, bool(control.always_adjust),
        not (control.attempts or control.reruns or potentiostat.strangers(control)),
        left, partial(_electrolyte, control), partial(potentiostat.set_excess, control),
        lambda value: potentiostat.set_slope(control, value and -value * Ha))


def _electrolyte(control: Any) -> Electrolyte:
    mask = control.charging.mask_r
    grid = mask.desc
    sums = np.zeros((3, grid.size_c[2]))
    sums[:, grid.start_c[2]:grid.end_c[2]] = [
        values.sum(axis=(0, 1)) for values in (
            np.ones_like(mask.data), mask.data,
            np.log(control.solvation.dielectric.eps_gradeps[0]))]
    grid.comm.sum(sums)
    (planes,) = sums[0].nonzero()  # a wall has no points
    points, charge, logarithm = sums[:, planes]
    return Electrolyte(planes / grid.size_c[2], np.exp(logarithm / points),
                       charge / charge.sum())
