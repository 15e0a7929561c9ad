"""A calculation that begins at a given start, and is read as it goes."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Ha

from gpaw_mixers.adapter.calculation import (
    new_calculator,
    residual_and_energy,
    set_parameter,
)
from gpaw_mixers.adapter.criteria import is_cut_short
from gpaw_mixers.adapter.geometry import GridGeometry
from gpaw_mixers.adapter.new_host import NewHost
from gpaw_mixers.adapter.once import around_first_potential, intercept_once
from gpaw_mixers.adapter.recording import is_new
from gpaw_mixers.adapter.states import projector_rotations
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.states import seeding
from gpaw_mixers.states.reading import Reading
from gpaw_mixers.states.seeding import Start
from gpaw_mixers.system.layout import Layout

# Iterations with the bias. GPAW's energy criterion needs three, so no run ends on one.
HELD = 2
# An operation is kept if it changes no occupation or moment by more.
SYMMETRIC = 0.01
# A level that is further than this from empty and from full leaves no gap.
WHOLE = 0.1


def check_steerable(parameters: dict[str, Any]) -> None:
    """GPAW's own errors in the parameters show here too."""
    if not is_new(new_calculator(**parameters | {'txt': None})):
        raise ValueError("find_states needs GPAW's new calculator, and these "
                         'parameters or this version of GPAW get the legacy one')


def plain_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Dictionaries in place of GPAW's objects."""
    return dict(new_calculator(**parameters, txt=None).params.todict())


def restored_parameters(plain: dict[str, Any]) -> dict[str, Any]:
    """The way back. GPAW itself reads all such dictionaries but that of jellium."""
    def restored(name: str, **settings: Any) -> Any:
        if name != 'jellium':
            return {'name': name, **settings}
        from gpaw.extensions.jellium import Jellium

        return Jellium(**settings)

    return plain | {key: [restored(**each) for each in plain[key]]
                    for key in plain.keys() & {'extensions'}}


def object_types(parameters: dict[str, Any]) -> list[type]:
    """Of the extensions and the user's own criteria, which a dictionary may lose."""
    params = new_calculator(**parameters | {'txt': None}).params
    custom = params.convergence.get('custom', [])
    custom = custom if isinstance(custom, list | tuple) else [custom]
    return list(map(type, [*params.extensions, *custom]))


class Steered:
    """``atoms.calc`` has the user's parameters, but for the spins and the symmetry."""

    def __init__(self, atoms: Atoms, parameters: dict[str, Any], start: Start) -> None:
        self.start, self.atoms = start, atoms.copy()
        self.atoms.set_initial_magnetic_moments(None)
        self.atoms.set_initial_magnetic_moments(start.moments)
        if any(start.moments):
            parameters = parameters | {'spinpol': True}
        if start.symmetry:
            parameters = parameters | {'symmetry': start.symmetry}
        self.calc = self.atoms.calc = new_calculator(**{'txt': None, **parameters})
        self.symmetry, self.count = start.symmetry, 0
        self.cut_short = False
        intercept_once(self.calc.params, 'dft_component_builder', self._prepare)

    def iterations(self) -> Iterator[tuple[float, float]]:
        """Each unbiased one's residual per electron, and its energy in eV."""
        for ctx in self.calc.iconverge(self.atoms):
            self.count = ctx.niter
            self.cut_short = is_cut_short(self.calc.dft.scf_loop.convergence, ctx)
            if not self.start.refilled or ctx.niter > HELD + 1:
                yield residual_and_energy(ctx.dens, ctx.ham, ctx.wfs)

    def read(self, with_density: bool = False) -> Reading:
        dft, layout = self.calc.dft, self.layout
        host = NewHost(dft.density, vars(dft))
        density, bands = layout.pack(host.read()), host.bands()
        total, local = dft.density.calculate_magnetic_moments()
        gap = 0.0
        if bands is not None and not bands.total(np.array([float(any(
                (abs(f - 0.5) < 0.5 - WHOLE).any() for f in bands.occupations))])):
            gap = (np.inf if (found := bands.gap()) is None else found) * Ha
        return Reading(
            float(dft.energies.total_extrapolated * Ha), float(min(gap, 99.0)),
            float(total[2]), local[:, 2].tolist(),
            not gap and len(dft.ibzwfs.ibz.bz) > 1,
            seeding.shell_readings(layout, density),
            seeding.encoded(layout, density) if with_density else '')

    def _prepare(self, build: Any) -> Any:
        builder, params = build(), self.calc.params
        symmetries = builder.ibz.symmetries
        if (self.start.signs or self.start.refilled) and not (
                kept := self._kept(symmetries)).all():
            self.symmetry = _subgroup(params.symmetry.todict(), symmetries, kept)
            set_parameter(params, 'symmetry', type(params.symmetry)(**self.symmetry))
            builder = build()
        self.layout = Layout(GridGeometry(
            builder.grid, builder.setups, builder.relpos_ac, builder.atomdist,
            builder.communicators['w'], builder.ncomponents, False))
        if self.start.parent:
            around_first_potential(builder, partial(self._seed, builder))
        return builder

    def _kept(self, symmetries: Any) -> Array:
        """The operations that the start has."""
        assert self.start.parent is not None
        images, occupations = symmetries.atommap_sa, self.start.occupations()
        moments = np.array(self.start.parent.moments) * (self.start.signs or 1)
        changes = abs(moments[images] - moments).max(axis=1)
        for a, matrices in occupations.items():
            R = projector_rotations(symmetries, (matrices.shape[1] // 2,))[:, None]
            others = np.array([occupations[b] for b in images[:, a].tolist()])
            changes = np.maximum(changes, abs(
                R @ others @ R.swapaxes(2, 3) - matrices).max(axis=(1, 2, 3)))
        return np.asarray(changes < SYMMETRIC)

    def _seed(self, builder: Any, pot_calc: Any, density: Any, calculate: Any) -> Any:
        NewHost(density, {'ibz': builder.ibz}).write(
            self.layout.unpack(seeding.seeded(self.layout, self.start)))
        density.normalize(pot_calc.charge)
        bias = seeding.bias(self.layout, self.start)
        return self._hold(pot_calc, bias, HELD, calculate) if bias else calculate()

    def _hold(self, pot_calc: Any, bias: dict[int, Array], left: int,
              calculate: Any) -> Any:
        result = calculate()
        if left:
            for a, dH_sii in result[0].dH_asii.items():
                dH_sii += bias.get(a, 0.0)
            intercept_once(pot_calc, 'calculate',
                           partial(self._hold, pot_calc, bias, left - 1))
        else:  # the history is that of another Hamiltonian
            mixer = self.calc.dft.scf_loop.mixer
            mixer.reset()
            mixer.mix(calculate.args[0])
        return result


def _subgroup(own: dict[str, Any], symmetries: Any, kept: Array) -> dict[str, Any]:
    """GPAW's ``symmetry=`` for these operations, or for none if they are no group."""
    own = {key: value for key, value in own.items()
           if key in ('tolerance', 'symmorphic', 'time_reversal')}
    rotations = symmetries.rotation_scc[kept]
    products = np.unique((rotations[:, None] @ rotations).reshape(-1, 9), axis=0)
    if not 1 < len(rotations) == len(products):
        return own | {'point_group': False}
    return own | {'rotations': rotations.tolist(),
                  'translations': symmetries.translation_sc[kept].tolist(),
                  'atommaps': symmetries.atommap_sa[kept].tolist()}
