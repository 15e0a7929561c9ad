"""A calculation that begins at a given density, and is read as it goes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from ase import Atoms
from ase.units import Ha

from gpaw_mixers.diagnostics.gpaw_recording import last_record
from gpaw_mixers.door import join
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.gpaw_host import NewHost
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.seam.calculation import new_calculator, residual_and_energy
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.extending import Extension, changed, extend
from gpaw_mixers.seam.geometry import GridGeometry
from gpaw_mixers.seam.loop import state_of
from gpaw_mixers.seam.probes import is_new
from gpaw_mixers.seam.symmetry import projector_rotations
from gpaw_mixers.seam.types import (IBZ, Density, PotentialCalculator, Symmetries,
                                    override)
from gpaw_mixers.system.layout import Layout

# The iterations that have a bias. GPAW's energy criterion needs three iterations, so
# no run can end on a biased one.
BIASED = 2


class Seed(Protocol):
    """A first density, with a potential that holds its orbitals for a while."""

    zeeman: float  # hartree, by which a uniform field lowers spin up, and lifts down

    def density(self, layout: Layout) -> Array: ...

    def bias(self, layout: Layout) -> dict[int, Array]:
        """By atom, what to add to its Hamiltonian [spin, i, j]."""

    def invariant(self, images: Array, rotations: Callable[[int], Array]) -> Array:
        """By operation. Each maps the atoms, and rotates a shell of any momentum."""


def check_searchable(function: str, parameters: dict[str, Any]) -> None:
    """GPAW's own errors in the parameters show here too."""
    if not is_new(new_calculator(**parameters | {'txt': None})):
        raise ValueError(f"{function} needs GPAW's new calculator, and these "
                         'parameters or this version of GPAW get the legacy one')


def plain_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Dictionaries in place of GPAW's objects."""
    return dict(new_calculator(**parameters, txt=None).params.todict())


def restored_parameters(plain: dict[str, Any]) -> dict[str, Any]:
    """Undo ``plain_parameters``. GPAW reads all its dictionaries but jellium's."""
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


class SteeredCalculation:
    """A run of ``atoms.calc``, with the symmetry that the seed keeps.

    A ``comparable`` one also drops what the k-points or the plain grid lack. Its
    energy is then that of a calculation without symmetry, in any magnetic order.
    """

    def __init__(self, atoms: Atoms, parameters: dict[str, Any],
                 seed: Seed | None, comparable: bool = False) -> None:
        self.atoms, self.seed, self.comparable = atoms, seed, comparable
        self.calc = atoms.calc = new_calculator(**{'txt': None, **parameters})
        self.lowered_symmetry: dict[str, Any] = {}
        self.count, self.biased, self.cut_short = 0, False, False
        join(self.calc.params).choose = self._choose_builder

    def iterations(self) -> Iterator[tuple[float, float]]:
        """The residual per electron and the energy in eV, once the bias is off."""
        for ctx in self.calc.iconverge(self.atoms):
            self.count = ctx.niter
            self.cut_short = Criteria(self.calc.dft.scf_loop.convergence).cut_short(ctx)
            if not self.biased or ctx.niter > BIASED + 1:
                yield residual_and_energy(ctx)

    @property
    def host(self) -> NewHost:
        return NewHost.of(self.calc.dft)

    def is_unstable(self) -> bool:
        return (isinstance(self.calc.dft.scf_loop.mixer, NewMixer)
                and last_record(self.calc).unstable)

    def energy_and_moments(self) -> tuple[float, float, list[float]]:
        """Of this iteration: eV, the total moment, and each atom's."""
        dft = self.calc.dft
        total, local = dft.density.calculate_magnetic_moments()
        return (float(dft.energies.total_extrapolated * Ha), float(total[2]),
                local[:, 2].tolist())

    def _choose_builder(self, make_builder: Callable[[], Any]) -> Any:
        builder, params = make_builder(), self.calc.params
        symmetries = builder.ibz.symmetries
        kept = np.ones(len(symmetries), bool)
        if self.seed:
            kept &= self.seed.invariant(symmetries.atommap_sa, lambda momentum: (
                projector_rotations(symmetries, (momentum,))))
        if self.comparable and kept.sum() > 1:
            with changed(params, symmetry=type(params.symmetry)(point_group=False)):
                kept &= _keep_the_grids(builder.ibz, make_builder().grid.size_c)
        if not kept.all():
            lowered = _subgroup(params.symmetry.todict(), symmetries, kept)
            params.set('symmetry', type(params.symmetry)(**lowered))
            self.lowered_symmetry, builder = lowered, make_builder()
        if self.seed:
            state_of(builder).starts.append(partial(self._start, self.seed,
                                                    builder.ibz))
        self.layout = Layout(GridGeometry(
            builder.grid, builder.setups, builder.relpos_ac, builder.atomdist,
            builder.communicators['w'], builder.ncomponents, False))
        return builder

    def _start(self, seed: Seed, ibz: IBZ, pot_calc: PotentialCalculator,
               density: Density, _: Any) -> None:
        NewHost(density, ibz=ibz).write(self.layout.unpack(seed.density(self.layout)))
        density.normalize(pot_calc.charge)
        if (bias := seed.bias(self.layout)) or seed.zeeman:
            self.biased = True
            extend(pot_calc, Biased, bias=bias, zeeman=seed.zeeman, left=BIASED)


class Biased(Extension, PotentialCalculator):
    """A potential calculator whose first results hold a seed's orbitals."""

    bias: dict[int, Array]
    zeeman: float
    left: int

    @override
    def calculate(self, density: Density, *arguments: Any, **keywords: Any) -> Any:
        potential, *rest = super().calculate(density, *arguments, **keywords)
        if self.left > 0:
            shifts = np.array([-self.zeeman, self.zeeman])[:, None, None]
            for a, dH_sii in potential.dH_asii.items():
                dH_sii += self.bias.get(a, 0.0)
                if self.zeeman:  # H + c S moves each level by c
                    dH_sii += shifts * self.setups[a].dO_ii
            if self.zeeman:
                potential.vt_sR.data += shifts[..., None]
        elif self.left == 0 and (loop := state_of(self).loop):
            loop.scf_loop.mixer.reset()  # its history is that of the biased Hamiltonian
            heard = loop.density_error
            loop.scf_loop.mixer.mix(density)
            loop.scf_loop.mixer.last_error = heard
        self.left -= 1
        return potential, *rest


def _keep_the_grids(ibz: IBZ, size: Array) -> Array:
    """By operation, whether it maps the k-points and a grid onto themselves."""
    symmetries = ibz.symmetries
    shifts = symmetries.translation_sc * size
    return np.asarray(
        (ibz.bz2bz_Ks[:, :len(symmetries)] >= 0).all(axis=0)
        & ~(symmetries.rotation_scc * size % size[:, None]).any(axis=(1, 2))
        & np.isclose(shifts, shifts.round()).all(axis=1))


def _subgroup(own: dict[str, Any], symmetries: Symmetries,
              kept: Array) -> dict[str, Any]:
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
