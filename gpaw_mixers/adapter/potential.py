"""Mixing of potentials, in GPAW's new calculator.

The Coulomb potential is linear in the density, so mixing it is mixing the
density that makes it. A vector therefore has three blocks: that density, the
exchange-correlation potential, and their total potential, which alone enters
the inner products.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from gpaw_mixers.adapter.host import Host
from gpaw_mixers.adapter.layout import Layout, Ranks
from gpaw_mixers.adapter.new_host import NewHost, read_arrays, write_arrays
from gpaw_mixers.adapter.preconditioners import Screening
from gpaw_mixers.core.space import Array

if TYPE_CHECKING:
    from gpaw_mixers.mixers.base import Mixer

DENSITY, XC, TOTAL = range(3)


@contextmanager
def _on_the_density_ranks(pot_calc: Any) -> Iterator[None]:
    """Keep GPAW from moving a new potential to the wave functions' ranks."""
    distributed = getattr(pot_calc, 'distribute_density', False)
    pot_calc.distribute_density = False
    try:
        yield
    finally:
        pot_calc.distribute_density = distributed


class PotentialSpace(Ranks):
    def __init__(self, layout: Layout, weights: Array) -> None:
        super().__init__(3 * layout.ranks.size, layout.ranks.comm,
                         layout.ranks.world)
        self.layout = layout
        self.weights = weights[:, None] * layout.desc.dv

    def dual(self, vector: Array) -> Array:
        blocks = vector.reshape(3, self.layout.components, -1)
        image = np.zeros_like(blocks)
        smooth = np.s_[TOTAL, :, :self.layout.points]
        image[smooth] = self.weights * blocks[smooth]
        return image.ravel()


class PotentialScheme:
    """Mix the potential for one SCF run. Its rows pair with the density's."""

    def __init__(self, mixer: 'Mixer', layout: Layout,
                 screening: Screening | None) -> None:
        self.layout = layout
        self.screening = screening
        weights, self.steps = mixer._weights_and_steps(np.arange(layout.components) > 0)
        self.xc_ratio = (mixer.xc_step or mixer._plain_step) / mixer._plain_step
        self.methods = [mixer._start(PotentialSpace(layout, weights))]
        self.applied: Array | None = None  # the XC and total blocks in use
        self.mismatch = 0.0

    def _as_rows(self, v_sR: Array, dH_sx: Array) -> Array:
        rows = self.layout.pack(v_sR, dH_sx)
        return rows / 2 if len(rows) == 2 else rows

    def _as_spins(self, rows: Array) -> tuple[Array, Array]:
        return self.layout.unpack(rows * 2 if len(rows) == 2 else rows)

    def _xc(self, host: NewHost) -> Array:
        """The exchange-correlation potential of the host's density."""
        from gpaw.utilities import pack_density, unpack_hermitian

        pot_calc, density = host.pot_calc, host.density
        v_sr = pot_calc.xc.calculate(pot_calc.interpolate(density.nt_sR), None)[1]
        v_sR = density.nt_sR.new()
        for v_r, v_R in zip(v_sr, v_sR, strict=True):
            pot_calc.restrict(v_r, v_R)
        dH_asii = density.D_asii.new()
        for a, D_sii in density.D_asii.items():
            D_sp = np.array([pack_density(D_ii.real) for D_ii in D_sii])
            dH_sp = np.zeros_like(D_sp)
            pot_calc.xc.calculate_paw_correction(self.layout.setups[a], D_sp,
                                                 dH_sp, a=a)
            dH_asii[a][:] = unpack_hermitian(dH_sp)
        return self._as_rows(*read_arrays(v_sR, dH_asii))

    def _potentials(self, host: NewHost) -> Array:
        """The XC and total blocks of the host's density."""
        pot_calc = host.pot_calc
        vHt_x = host.loop['potential'].vHt_x
        with _on_the_density_ranks(pot_calc):
            potential = pot_calc.calculate(
                host.density, host.ibzwfs,
                None if vHt_x is None else vHt_x.copy())[0]
        total = self._as_rows(*read_arrays(potential.vt_sR, potential.dH_asii))
        return np.array([self._xc(host), total])

    def _precondition(self, vector: Array) -> Array:
        blocks = vector.reshape(3, self.layout.components, -1)
        result = self.steps[:, None] * blocks
        if self.screening is not None:
            result[DENSITY] = self.screening.apply(blocks[DENSITY], self.steps)
        result[TOTAL] += (self.xc_ratio - 1) * result[XC]
        result[XC] *= self.xc_ratio
        return result.ravel()

    def step(self, x: Array, f: Array, host: Host) -> Array:
        assert isinstance(host, NewHost)
        layout = self.layout
        output = self._potentials(host)
        if self.applied is None:
            host.write(*layout.unpack(x))
            self.applied = self._potentials(host)
        residual = output - self.applied
        # Equal densities alone leave the XC potential free to be wrong. Its
        # error times the density, over one hartree, is a number of electrons.
        smooth = np.s_[:, :layout.points]
        weighted = abs(residual[0][smooth]) @ abs((x + f)[smooth][0])
        atomic = abs(residual[0] * (x + f))[:, layout.points:].sum()
        self.mismatch = float(layout.ranks.agree(layout.ranks.total(
            np.array([weighted.sum() * layout.desc.dv + atomic])))[0])
        proposal = self.methods[0].step(
            np.array([x, *self.applied]).ravel(),
            np.array([f, *residual]).ravel(), self._precondition)
        density, self.xc, _ = proposal.reshape(3, *x.shape)
        return density.copy()

    def finish(self, host: Host) -> float:
        """Have GPAW's next potential take the mixed XC part, once."""
        assert isinstance(host, NewHost)
        pot_calc = host.pot_calc
        change = self.xc - self._xc(host)

        def with_mixed_xc(density: Any, *args: Any, **kwargs: Any) -> Any:
            del pot_calc.calculate
            with _on_the_density_ranks(pot_calc):
                potential, energies, V_aL = pot_calc.calculate(
                    density, *args, **kwargs)
            total = change + self._as_rows(
                *read_arrays(potential.vt_sR, potential.dH_asii))
            write_arrays(potential.vt_sR, potential.dH_asii,
                         *self._as_spins(total))
            self.applied = np.array([self.xc, total])
            # The band energy will hold the change; it is no kinetic energy.
            energies.set(kinetic_correction=energies._energies['kinetic_correction']
                         - self._energy_of(change, host))
            if getattr(pot_calc, 'distribute_density', False):
                potential = pot_calc.redist(potential)
            return potential, energies, V_aL

        pot_calc.calculate = with_mixed_xc
        return self.mismatch

    def _energy_of(self, potential: Array, host: Host) -> float:
        layout = self.layout
        valence = layout.pack(*host.read())
        valence[0, :layout.points] -= host.core().ravel()
        valence[:, :layout.points] *= layout.desc.dv
        return float(layout.ranks.total(
            np.array([np.vdot(valence, potential)]))[0])


def require_supported(host: Host) -> None:
    """Raise before the first iteration if potentials cannot be mixed."""
    if not isinstance(host, NewHost) or host.pot_calc is None:
        problem = "GPAW's new calculator, and this run uses the legacy one"
    elif (xc := host.pot_calc.xc).type not in ('LDA', 'GGA') or xc.exx_fraction:
        problem = f'an LDA or a GGA, not {xc.name}'
    elif host.density.nt_sR.xp is not np or not host.density.collinear:
        problem = 'collinear spins on the CPU'
    else:
        return
    raise ValueError(f"quantity='potential' needs {problem}. "
                     "Use quantity='density'.")
