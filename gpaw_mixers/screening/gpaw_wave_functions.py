"""The wave functions of GPAW's new calculator, reduced to their long waves."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_expansions import expanded
from gpaw_mixers.linalg.memory import FEW_ROWS, KEPT_BYTES
from gpaw_mixers.linalg.resampling import at_points, fit_into, resampled
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.linalg.whole_bands import WholeBands, by_points
from gpaw_mixers.seam.arrays import on_cpu
from gpaw_mixers.seam.geometry import box_of, has_waves
from gpaw_mixers.seam.symmetry import projector_rotations
from gpaw_mixers.seam.types import IBZWaveFunctions
from gpaw_mixers.system.layout import WAVE_CUTOFF


def _states(wfs: Any, own: slice) -> tuple[Array, Any]:
    return on_cpu(wfs.psit_nX.data[own]), wfs.psit_nX.desc


class NewWaveFunctions:
    """The new calculator's ``WaveFunctions``."""

    def __init__(self, ibzwfs: IBZWaveFunctions, cell: Array) -> None:
        self.cell = cell
        self.ibzwfs, self.wfs_u = ibzwfs, list(ibzwfs)
        first = self.wfs_u[0]
        self.comm = first.domain_band_comm
        self.spinors = 1 + (first.ncomponents == 4)
        self.real = not np.issubdtype(first.dtype, np.complexfloating)
        self.dtype = np.dtype(float if self.real else complex)
        self._expanded: Any = None  # the k-point whose lcao basis is in plane waves

    def projections(self, u: int) -> Array:
        wfs = self.wfs_u[u]
        starts = np.cumsum([0, *(setup.ni for setup in wfs.setups)])
        result = np.zeros((wfs.nbands, self.spinors, starts[-1]), self.dtype)
        for a, P_ni in wfs.P_ani.items():
            own = result[wfs.n1:wfs.n2, :, starts[a]:starts[a + 1]]
            own[:] = on_cpu(P_ni).reshape(own.shape)
        if result.size:
            self.comm.sum(result)
        return result

    def long_waves(self, u: int, bands: slice, shape: tuple[int, ...],
                   points: slice) -> Array:
        from gpaw.new.lcao.wave_functions import LCAOWaveFunctions

        wfs = self.wfs_u[u]
        chunk = FEW_ROWS * wfs.domain_comm.size
        if isinstance(wfs, LCAOWaveFunctions):
            fill = partial(self._from_waves, self._orbitals_as_waves)
        elif has_waves(wfs.psit_nX.desc):
            fill = partial(self._from_waves, _states)
        else:
            fill, chunk = partial(self._from_grid, points), FEW_ROWS
        result = np.empty((bands.stop - bands.start, self.spinors,
                           points.stop - points.start),
                          np.float32 if self.real else np.complex64)
        for start in range(bands.start, bands.stop, chunk):
            out = result[start - bands.start:][:chunk]
            first, last = np.clip([wfs.n1, wfs.n2], start, start + len(out))
            own = slice(first - wfs.n1, last - wfs.n1) if last > first else slice(0)
            fill(wfs, own, shape, out, first - start)
        return result

    def _from_waves(self, waves_of: Callable[[Any, slice], tuple[Array, Any]], wfs: Any,
                    own: slice, shape: tuple[int, ...], out: Array, first: int) -> None:
        """This rank's bands start at ``first`` in ``out``. Each is transformed once."""
        coefficients, desc = waves_of(wfs, own)
        kept = fit_into(desc.indices_cG, shape)
        rows = single(coefficients[..., kept[desc.ng1:desc.ng2]])
        bands = WholeBands(desc.comm, self.spinors * rows.shape[-1])
        # Waves before spinors, so that the domains' pieces join up.
        whole = bands.collect(rows.reshape(len(rows), self.spinors, rows.shape[-1])
                              .swapaxes(1, 2).reshape(len(rows), prod(rows.shape[1:])))
        whole = whole.reshape(len(whole), kept.sum(), self.spinors).swapaxes(1, 2)
        share = bands.share(len(rows))
        values = at_points(whole, desc.indices_cG[:, kept], shape, self.real)
        by_points(self.comm, values, slice(first + share.start, first + share.stop),
                  out)

    def _from_grid(self, points: slice, wfs: Any, own: slice, shape: tuple[int, ...],
                   out: Array, first: int) -> None:
        states, desc = _states(wfs, own)
        whole = resampled(single(states), box_of(desc), desc.kpt_c, shape)
        if self.comm.size > 1:
            part, whole = whole, np.zeros((len(out), *whole.shape[1:]), self.dtype)
            whole[first:first + len(part)] = part
            self.comm.sum(whole)
        out[:] = whole.reshape(*out.shape[:2], -1)[..., points]

    def _orbitals_as_waves(self, wfs: Any, own: slice) -> tuple[Array, Any]:
        """All domains have all coefficients, and each expands a share of the waves."""
        from gpaw.core import PWDesc

        if self._expanded is not wfs:
            self._expanded = wfs
            self._waves = PWDesc(ecut=WAVE_CUTOFF**2 / 2, cell=self.cell, kpt=wfs.kpt_c,
                                 comm=wfs.domain_comm, dtype=self.dtype.type)
            self._orbitals = expanded(self._waves.atom_centered_functions(
                [setup.basis_functions_J for setup in wfs.setups], wfs.relpos_ac),
                self._waves, KEPT_BYTES)
        desc, orbitals = self._waves, self._orbitals
        coefficients = on_cpu(wfs.C_nM.data[own]).reshape(-1, orbitals.size) / desc.dv
        if not self.real:
            coefficients *= np.repeat(np.exp(-2j * np.pi * wfs.relpos_ac @ desc.kpt_c),
                                      np.diff(orbitals.starts))
        waves = np.zeros((len(coefficients), *desc.myshape), np.complex64)
        orbitals.add(waves.view(orbitals.dtype), coefficients)
        return (waves.reshape(len(waves) // self.spinors, self.spinors, *desc.myshape),
                desc)

    def symmetries(self) -> tuple[Array, Array]:
        symmetries, positions = self.ibzwfs.ibz.symmetries, self.wfs_u[0].relpos_ac
        rotations = symmetries.rotation_scc
        if not len(positions):
            return rotations, np.zeros((len(rotations), 3))
        # GPAW's own translations have changed their sign between versions.
        return rotations, (positions[symmetries.atommap_sa[:, 0]]
                           - positions[0] @ rotations)

    def shell_symmetries(self, momentum: int) -> tuple[Array, Array]:
        symmetries = self.ibzwfs.ibz.symmetries
        return symmetries.atommap_sa, projector_rotations(symmetries, (momentum,))
