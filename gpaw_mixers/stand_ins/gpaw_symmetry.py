"""The mean of a density over the calculation's symmetries."""

from itertools import chain

import numpy as np

from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.geometry import box_of
from gpaw_mixers.seam.symmetry import maps_onto_itself, projector_rotations
from gpaw_mixers.seam.types import Density, MPIComm, Symmetries, override
from gpaw_mixers.stand_ins.orbits import Orbits


class Symmetrised(StandIn, Density):
    """A density that takes one mean over each orbit, and one product for each atom."""

    part, serves = 'symmetrisation', 'Density'
    orbits: tuple[Symmetries, Orbits] | None = None

    def ranks(self) -> MPIComm:
        return self.nt_sR.desc.comm

    def _grids(self) -> list[Array]:
        return [each.data for each in (self.nt_sR, self.taut_sR) if each is not None]

    @override
    @checked(lambda self, _: [*self._grids(), self.D_asii.data])
    def symmetrize(self, symmetries: Symmetries) -> None:
        if len(symmetries) == 1:
            return
        grid = self.nt_sR.desc
        group = symmetries.rotation_scc, symmetries.translation_sc
        if not maps_onto_itself(grid.size_c, *group):
            super().symmetrize(symmetries)
            return
        if not self.orbits or self.orbits[0] is not symmetries:
            self.orbits = symmetries, Orbits(
                box_of(grid, Decomposition(grid.comm, grid.comm).total), *group)
        for values in chain(*self._grids()):
            values[:] = self.orbits[1].mean(values)
        whole = self.D_asii.gather(broadcast=True, copy=True)
        for a, D_sii in self.D_asii.items():
            # All-electron set-ups list a momentum, but have no projectors.
            momenta = tuple(self.l_aj[a]) if D_sii.size else ()
            R = projector_rotations(symmetries, momenta)[:, None]
            images = np.array([whole[b] for b in symmetries.atommap_sa[:, a].tolist()])
            D_sii[:] = (R @ images @ R.swapaxes(2, 3)).mean(axis=0)
