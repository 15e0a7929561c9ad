"""The forces of an iteration that is not self-consistent, and the size of their error.

GPAW's pair the input density with the output states, and err in first order. After
Chan, Bohnen and Ho (Phys. Rev. B 47, 4771, 1993), the states' term keeps the input
potential, the others take the output density, and each atom adds

    -d/dR int (v_out - v_in) n_a,

for its free valence density n_a. What is left comes from the bonds' share of dn/dR.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from ase.units import Bohr, Ha

from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.extrapolation import atomic_shapes
from gpaw_mixers.relaxation import gpaw_pausing as pausing
from gpaw_mixers.seam.extending import Extension, changed, extended
from gpaw_mixers.seam.geometry import species_of
from gpaw_mixers.seam.loop import state_of
from gpaw_mixers.seam.results import forces_of, provisional
from gpaw_mixers.seam.types import DFT, IBZWaveFunctions, Setup, override
from gpaw_mixers.stand_ins.gpaw_centred import SummedFunctions


@dataclass(frozen=True)
class Corrected:
    """An iteration's results, in ASE's units."""

    results: dict[str, Any]
    correction: float  # the largest on any atom: the whole, or its last term alone


class KnownForces(Extension, IBZWaveFunctions):
    """Wave functions whose term in the forces has been calculated."""

    known_forces: Array

    @override
    def forces(self, *arguments: Any, **keywords: Any) -> Array:
        return self.known_forces.copy()


@lru_cache(maxsize=32)
def _valence_density(setup: Setup) -> Any:
    from gpaw.spline import Spline

    shape = atomic_shapes(species_of(setup))[0]
    return Spline.from_data(0, shape.radius, shape.values.copy())


def _pull_on_free_atoms(dft: DFT, output: Any) -> Array:
    from gpaw.new import spinsum

    change = spinsum(output.vt_sR, mean=True).copy()
    change.data -= spinsum(dft.potential.vt_sR, mean=True).data
    splines = [[_valence_density(setup)] for setup in dft.setups]
    pot_calc, forces = dft.pot_calc, np.zeros((len(splines), 3))
    if dft.params.mode.name == 'pw' and not pot_calc.distribute_density:
        change = change.fft(pot_calc.fftplan, pw=pot_calc.pw)
        functions = pot_calc.pw.atom_centered_functions(
            splines, dft.relpos_ac, atomdist=pot_calc.wf_atomdist)
        state_of(pot_calc).checks.install(functions, SummedFunctions, role='valence')
    else:
        functions = change.desc.atom_centered_functions(
            splines, dft.relpos_ac, atomdist=pot_calc.wf_atomdist, cut=True)
    for a, force in functions.derivative(change).items():
        forces[a] = force[:, 0]
    change.desc.comm.sum(forces)
    forces = dft.ibzwfs.ibz.symmetries.symmetrize_forces(forces)
    dft.comm.broadcast(forces, 0)
    return np.asarray(forces)


def corrected_results(held: pausing.HeldLoop, with_stress: bool) -> Corrected:
    calc = held.calc
    dft = calc.dft
    of_states = dft.ibzwfs.forces(dft.potential, dft.scf_loop.hamiltonian,
                                  dft.density.D_asii)
    with provisional(dft), extended(dft.ibzwfs, KnownForces, known_forces=of_states):
        # ``calculate_energy`` would tell the extensions that the run has converged.
        energies = potentiostat.legendre_term(dft) / Ha + np.array(
            [dft.energies.total_extrapolated, dft.energies.total_free])
        dft.comm.broadcast(energies, 0)
        dft.results['energy'], dft.results['free_energy'] = energies
        plain = forces_of(dft)
        with held.output_density():
            output = pausing.smooth_potential(dft)
            pull = _pull_on_free_atoms(dft, output)
            with changed(dft, potential=output):
                forces = dft.results['forces'] = forces_of(dft) + pull
                if with_stress:
                    dft.calculate_stress()
            dft.magmoms()
        return Corrected(calc.results, Ha / Bohr * float(
            np.linalg.norm([forces - plain, pull], axis=2).max()))
