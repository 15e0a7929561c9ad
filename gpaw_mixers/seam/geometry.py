"""GPAW's grid, atoms and set-ups behind the protocols of ``system.geometry``."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.seam.types import (AtomDistribution, Density, MPIComm, Setup, Setups,
                                    Spline, UGDesc)
from gpaw_mixers.system.geometry import Orbital, PartialWaves, Radial, Species


def box_of(desc: Any, total: Operator = np.asarray) -> Box:
    return Box(desc.cell_cv, desc.size_c, desc.zerobc_c, desc.start_c, desc.end_c,
               total)


def has_waves(desc: Any) -> bool:
    """Whether it describes plane waves, and not a grid."""
    from gpaw.core import PWDesc

    return isinstance(desc, PWDesc)


class GridFunctions:
    """GPAW's atom-centred functions as ``AtomFunctions``."""

    def __init__(self, desc: Any, functions: Any) -> None:
        self.desc = desc
        self.functions = functions

    def add(self, grids: Array, coefficients: Array) -> None:
        c_asi = self.functions.empty(len(grids))
        c_asi.data[:] = coefficients
        self.functions.add_to(self.desc.from_data(grids), c_asi)

    def integrate(self, grids: Array) -> Array:
        return np.asarray(self.functions.integrate(self.desc.from_data(grids)).data)


class GridGeometry:
    """GPAW's grid and atoms as a ``Geometry``."""

    def __init__(self, desc: Any, setups: Setups, relpos_ac: Array,
                 atomdist: AtomDistribution, world: MPIComm, components: int,
                 complex_matrices: bool, species: Sequence[Species] = ()) -> None:
        self.desc, self.setups, self.atomdist = desc, setups, atomdist
        self.world, self.decomposition = world, Decomposition(desc.comm, world)
        self.box = box_of(desc, self.decomposition.total)
        self.periodic = desc.pbc_c
        self.positions = np.array(relpos_ac)
        self.species = species or [species_of(setup) for setup in setups]
        self.own_atoms = np.flatnonzero(atomdist.rank_a == desc.comm.rank)
        self.components = components
        self.complex_matrices = complex_matrices

    @classmethod
    def of(cls, density: Density, setups: Setups, relpos_ac: Array,
           world: MPIComm) -> 'GridGeometry':
        """Of a density of the new calculator."""
        return cls(density.nt_sR.desc, setups, relpos_ac,
                   density.D_asii.layout.atomdist,
                   world, density.ncomponents, not density.collinear)

    def moved(self, relpos_ac: Array, atomdist: AtomDistribution) -> 'GridGeometry':
        return GridGeometry(self.desc, self.setups, relpos_ac, atomdist,
                            self.world, self.components,
                            self.complex_matrices, self.species)

    def compensation_charges(self) -> GridFunctions:
        return GridFunctions(self.desc, self.setups.create_compensation_charges(
            self.desc, self.positions, self.atomdist))

    def place(self, radials: Sequence[Sequence[Radial]]) -> GridFunctions:
        from gpaw.spline import Spline

        splines = {radial: Spline.from_data(radial.momentum, radial.radius,
                                            radial.values.copy())
                   for radial in {radial for atom in radials for radial in atom}}
        return GridFunctions(self.desc, self.desc.atom_centered_functions(
            [[splines[radial] for radial in atom] for atom in radials],
            self.positions, atomdist=self.atomdist, cut=True))


def is_paw(setup: Setup) -> bool:
    """Pseudopotentials, ghost atoms and all-electron set-ups are not."""
    from gpaw.ae import HydrogenAllElectronSetup
    from gpaw.ah import AppelbaumHamann
    from gpaw.setup_data import SetupData

    return (not isinstance(setup, HydrogenAllElectronSetup | AppelbaumHamann)
            and isinstance(setup.data, SetupData))


class SetupSpecies:
    """One of GPAW's set-ups as a ``Species``."""

    def __init__(self, setup: Setup) -> None:
        from gpaw.utilities import unpack_hermitian

        self.setup = setup
        self.sphere = unpack_hermitian(setup.N0_p)
        self.multipoles = np.reshape(
            setup.Delta_iiL, (setup.ni, setup.ni, setup.Delta_pL.shape[1]))
        self.parities = np.array([(-1)**momentum for momentum in setup.l_j
                                  for _ in range(2 * momentum + 1)])[:setup.ni]

    @cached_property
    def orbitals(self) -> list[Orbital]:
        setup = self.setup
        if not setup.pseudo_partial_waves_j:
            return []
        fillings = [f for n, f in zip(setup.n_j, setup.f_j, strict=False) if n > 0]
        return [Orbital(spline.get_angular_momentum_number(), filling,
                        spline.get_cutoff(), partial(_radial_values, spline))
                for spline, filling in zip(
                    setup.get_partial_waves_for_atomic_orbitals(), fillings,
                    strict=False)]

    @cached_property
    def partial_waves(self) -> PartialWaves | None:
        if not is_paw(setup := self.setup):
            return None
        data = setup.data
        hubbard: dict[int, float] = {}
        if correction := setup.hubbard_u:
            for momentum, u in zip(correction.l, correction.U, strict=True):
                hubbard[momentum] = hubbard.get(momentum, 0.0) + u
        return PartialWaves(
            data.rgd.r_g, data.rgd.dr_g, np.array(setup.n_j), np.array(setup.l_j),
            np.array(setup.f_j), np.array(data.phi_jg),
            data.nc_g / np.sqrt(4 * np.pi), hubbard, _gaunt,
            partial(_xc_potential, data.rgd))


species_of = lru_cache(maxsize=32)(SetupSpecies)


def _radial_values(spline: Spline, r: Array) -> Array:
    return np.asarray(spline.map(r) * r**spline.get_angular_momentum_number())


def _gaunt(momentum: int) -> Array:
    try:
        from gpaw.sphere.gaunt import gaunt
    except ImportError:  # GPAW 25.7
        gaunt = import_module('gpaw.gaunt').gaunt

    own = slice(momentum**2, (momentum + 1)**2)
    return np.asarray(gaunt(max(momentum, 2))[own, own])


def _xc_potential(grid: UGDesc, n_sg: Array, local: bool) -> Array:
    from gpaw.xc import XC

    v_sg = np.zeros_like(n_sg)
    XC('LDA' if local else 'PBE').calculate_spherical(grid, n_sg, v_sg)
    return v_sg
