"""Cheaper forms of GPAW's smooth Hamiltonian, for corrections in single precision."""

from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.adapter.eigensolver.whole_bands import WholeBands
from gpaw_mixers.adapter.geometry import box_of
from gpaw_mixers.eigen.small_box import BoxHamiltonian, BoxPotential, box_shape
from gpaw_mixers.eigen.stencil import StencilHamiltonian
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Operator
from gpaw_mixers.linalg.waves import Box


class CheapHamiltonians:
    """The cheap forms of one potential's H. Each is None where it does not apply."""

    def __init__(self, hamiltonian: Any, potential: Any, box_cutoff: float) -> None:
        from gpaw.new.fd.hamiltonian import FDHamiltonian
        from gpaw.new.pw.hamiltonian import PWHamiltonian

        self.hamiltonian, self.potential = hamiltonian, potential
        self.box_cutoff = box_cutoff
        # A subclass may add terms of its own.
        self.on_waves = type(hamiltonian) is PWHamiltonian
        self.on_grid = type(hamiltonian) is FDHamiltonian
        self.boxes: dict[int, BoxPotential] = {}  # by spin

    def model(self, rows: Rows, spin: int) -> Operator | None:
        """In pw mode, the Hamiltonian on the smallest box."""
        if not self.on_waves:
            return None
        desc = rows.desc
        if spin not in self.boxes:
            self.boxes[spin] = self._on_box(rows, spin)
        vectors = (desc.indices_cG.T + desc.kpt_c) @ desc.icell * (2 * np.pi)
        return partial(
            WholeBands(desc.comm, desc.myshape[0] * (1 + rows.paired)).apply,
            BoxHamiltonian(self.boxes[spin], desc.indices_cG, desc.kpt_c, vectors,
                           rows.paired))

    def _on_box(self, rows: Rows, spin: int) -> BoxPotential:
        grids = [each[spin]
                 for each in (self.potential.vt_sR, self.potential.dedtaut_sR)
                 if each is not None]
        fine = box_of(grids[0].desc, rows.space.total)
        size = np.array(box_shape(fine.cell, min(rows.desc.ecut, self.box_cutoff),
                                  fine.size))
        small = Box(fine.cell, size, fine.walls, 0 * size, size, np.asarray)
        return BoxPotential(*regridded(np.array([grid.data for grid in grids]), fine,
                                       small, np.zeros(3)))

    def rounded(self, rows: Rows, spin: int) -> Operator | None:
        """In fd mode, GPAW's own stencil. Domains keep GPAW's exchange of margins."""
        desc = rows.desc
        is_meta_gga = self.potential.dedtaut_sR is not None
        if not self.on_grid or desc.comm.size > 1 or is_meta_gga:
            return None
        phases = np.exp(2j * np.pi * desc.kpt_c) * ~desc.zerobc_c
        kinetic = self.hamiltonian.kin
        return StencilHamiltonian(
            self.potential.vt_sR.data[spin], np.array(kinetic.offset_pc),
            np.array(kinetic.coef_p), phases if rows.dtype.kind == 'c' else phases.real)
