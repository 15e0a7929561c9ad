"""The PAW correction of an LDA or a GGA, as GPAW's functional gives it."""

import copy
from math import pi, sqrt
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import Checks
from gpaw_mixers.seam.extending import extend, gpaws_class, overrides
from gpaw_mixers.seam.loop import Stateful, state_of
from gpaw_mixers.seam.types import (AtomArrays, DFTComponentsBuilder, Functional,
                                    PotentialCalculator, Setup, Setups, override)
from gpaw_mixers.stand_ins.gpaw_van_der_waals import DoubleIntegral
from gpaw_mixers.stand_ins.spheres import CoarseAtom, Directions, Sphere

PART = 'PAW exchange-correlation'


def sphere_of(setup: Setup, xc: Any, components: int) -> Sphere:
    from gpaw.sphere.lebedev import weight_n

    data, cores = setup.xc_correction, np.zeros((2, components, setup.xc_correction.ng))
    spins = components % 3  # non-collinear components are the charge and the moment
    cores[:, :spins] = np.array([data.nc_g, data.nct_g])[:, None] / spins
    if spins == 2 and data.nc_corehole_g is not None:
        cores[0] += np.outer([-0.5, 0.5], data.nc_corehole_g)
    return Sphere(data.rgd.r_g, data.rgd.dr_g, np.array([data.n_qg, data.nt_qg]),
                  sqrt(4 * pi) * cores, data.B_pqL,
                  Directions(weight_n, data.Y_nL, data.rnablaY_nLv),
                  xc.kernel.calculate, xc.type == 'GGA')


class SphereCorrections(Stateful, Functional):
    """A functional whose atoms get a coarse rule, while the run cannot end."""

    coarse_atoms: set[int]  # the atoms that this potential still lacks
    spheres: dict[tuple[Any, int], tuple[Sphere, Sphere]]
    courses: dict[tuple[Any, int, int], CoarseAtom]

    @override
    def calculate_paw_corrections(self, setups: Setups, D_asii: AtomArrays,
                                  V_aL: AtomArrays) -> Any:
        """Without a result for its batches, GPAW asks for each atom."""
        if not _is_known(self.loop_state.checks, self):  # a method has changed since
            self.__class__ = gpaws_class(type(self))
            return self.calculate_paw_corrections(setups, D_asii, V_aL)
        loop = self.loop_state.loop
        self.coarse_atoms = set(D_asii.keys() if loop and loop.may_be_rough else ())
        return None

    @override
    def calculate_paw_correction(self, setup: Setup, matrices: Array,
                                 out: Array | None = None, a: Any = None) -> float:
        if setup.xc_correction is None:
            return 0.0
        kind = setup.xc_correction, len(matrices)
        if kind not in self.spheres:
            sphere = sphere_of(setup, self.xc, len(matrices))
            self.spheres[kind] = sphere, sphere.coarse()
        if a is None:
            energy, slope = self.spheres[kind][0](matrices)
        else:
            atom = self.courses.setdefault((*kind, a),
                                            CoarseAtom(*self.spheres[kind]))
            energy, slope = atom(matrices, a in self.coarse_atoms)
            self.coarse_atoms.discard(a)
        if out is not None:
            out += slope
        return float(energy - setup.xc_correction.e_xc0)


def _is_known(checks: Checks, functional: Functional) -> bool:
    return (checks.knows(PART, functional.xc, f'LDA GGA {DoubleIntegral.serves}',
                         'calculate_paw_correction')
            and checks.knows(PART, functional, 'LDAFunctional GGAFunctional',
                             *overrides(SphereCorrections)))


def install_spheres(checks: Checks, pot_calc: PotentialCalculator,
                    builder: DFTComponentsBuilder) -> None:
    functional = pot_calc.xc

    def ours(owner: Functional) -> Functional:
        return extend(owner, SphereCorrections, loop_state=state_of(builder),
                      coarse_atoms=set(), spheres={}, courses={})

    def both() -> tuple[Array, Array]:
        return (_atomic_terms(ours(copy.copy(functional)), pot_calc, builder),
                _atomic_terms(copy.copy(functional), pot_calc, builder))

    if _is_known(checks, functional):
        if reason := checks.fault(PART, both, builder.grid.comm):
            checks.hand_over(PART, reason)
        else:
            ours(functional)
    if vars(functional.xc).get('energy_only') is False:  # it has non-local correlation
        checks.install(functional.xc, DoubleIntegral)


def _atomic_terms(functional: Functional, pot_calc: PotentialCalculator,
                  builder: DFTComponentsBuilder) -> Array:
    """For random matrices: those of free atoms would show no angular gradient."""
    from gpaw.core.atom_arrays import AtomArraysLayout
    from gpaw.new.pot_calc import calculate_non_local_potential

    setups, count, rng = builder.setups, builder.ncomponents, np.random.default_rng(0)
    D_asii = AtomArraysLayout([(each.ni, each.ni) for each in setups], builder.atomdist,
                              complex if count == 4 else float).empty(count)
    V_aL = AtomArraysLayout([each.Delta_pL.shape[1] for each in setups],
                            builder.atomdist).zeros()
    for D_sii in D_asii.values():
        vectors = rng.random(D_sii.shape) - 0.5
        D_sii[:] = vectors @ vectors.swapaxes(1, 2) / (D_sii.shape[1] or 1)
        if count == 4:  # the charge exceeds the moment
            D_sii[0] = D_sii.sum(axis=0)
    density = SimpleNamespace(D_asii=D_asii, ncomponents=count, comm=builder.grid.comm)
    dH_asii, energies = calculate_non_local_potential(setups, density, functional, V_aL,
                                                      pot_calc.soc, [])
    return np.append(dH_asii.data, list(energies.values()))
