"""GPAW's grid and atoms as a geometry."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpaw_mixers.adapter.species import species_of
from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.system.geometry import Radial, Species


def box_of(desc: Any, total: Operator = np.asarray) -> Box:
    return Box(desc.cell_cv, desc.size_c, desc.zerobc_c, desc.start_c, desc.end_c,
               total)


class GridFunctions:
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
    def __init__(self, desc: Any, setups: Any, relpos_ac: Array, atomdist: Any,
                 world: Any, components: int, complex_matrices: bool,
                 species: Sequence[Species] = ()) -> None:
        self.desc, self.setups, self.atomdist = desc, setups, atomdist
        self.decomposition = Decomposition(desc.comm, world)
        self.box = box_of(desc, self.decomposition.total)
        self.periodic = desc.pbc_c
        self.positions = np.array(relpos_ac)
        self.species = species or [species_of(setup) for setup in setups]
        self.own_atoms = np.flatnonzero(atomdist.rank_a == desc.comm.rank)
        self.components = components
        self.complex_matrices = complex_matrices

    def moved(self, relpos_ac: Array, atomdist: Any) -> 'GridGeometry':
        return GridGeometry(self.desc, self.setups, relpos_ac, atomdist,
                            self.decomposition.world, self.components,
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
