"""The PAW correction of an LDA or a GGA, as GPAW's functional gives it."""

from math import pi, sqrt
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.builder import announced_hold
from gpaw_mixers.adapter.hooks.loop import Loop
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.spheres import Directions, SketchedAtom, Sphere


def sphere_of(setup: Any, xc: Any, components: int) -> Sphere:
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


class SphereCorrections:
    """The corrections of one calculator's atoms.

    Only a potential on which the run cannot end may have sketched ones.
    """

    def __init__(self, xc: Any) -> None:
        self.xc = xc
        self.to_sketch: set[int] = set()  # the atoms that this potential still lacks
        self.spheres: dict[tuple[Any, int], tuple[Sphere, Sphere]] = {}
        self.atoms: dict[tuple[Any, int, int], SketchedAtom] = {}

    def start_potential(self, setups: Any, matrices: Any, moments: Any) -> None:
        """For GPAW's batches of atoms. Without a result, it asks for each atom."""
        loop = Loop.calling()
        may_sketch = loop and loop.must_go_on and not announced_hold().needs_energy
        self.to_sketch = set(matrices.keys() if may_sketch else ())

    def __call__(self, setup: Any, matrices: Array, out: Array | None = None,
                 a: int | None = None) -> float:
        if setup.xc_correction is None:
            return 0.0
        kind = setup.xc_correction, len(matrices)
        if kind not in self.spheres:
            sphere = sphere_of(setup, self.xc, len(matrices))
            self.spheres[kind] = sphere, sphere.sketch()
        if a is None:
            energy, slope = self.spheres[kind][0](matrices)
        else:
            atom = self.atoms.setdefault((*kind, a), SketchedAtom(*self.spheres[kind]))
            energy, slope = atom(matrices, a in self.to_sketch)
            self.to_sketch.discard(a)
        if out is not None:
            out += slope
        return float(energy - setup.xc_correction.e_xc0)
