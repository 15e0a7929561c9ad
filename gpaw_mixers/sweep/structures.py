"""Structures of a few atoms, each as the lines of Python that build it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ase import Atoms
from ase.data import atomic_numbers, covalent_radii, ground_state_magnetic_moments

from gpaw_mixers.sweep.chance import Chance

BUILDERS = ('from ase import Atoms\n'
            'from ase.build import bulk, fcc100, graphene, molecule')
SIMPLE_METALS = ('Li', 'Na', 'K', 'Be', 'Mg', 'Ca', 'Al', 'Cu', 'Ag', 'Pd', 'Pt', 'V')
# Angstrom, of the cubic cell
ZINCBLENDE = {'CC': 3.57, 'SiSi': 5.43, 'GeGe': 5.66, 'SiC': 4.36, 'BN': 3.62,
              'AlP': 5.46, 'GaAs': 5.65, 'ZnS': 5.41}
ROCK_SALT = {'LiH': 4.08, 'LiF': 4.03, 'NaCl': 5.64, 'MgO': 4.21, 'CaS': 5.69,
             'TiC': 4.33, 'ScN': 4.5}
# Bohr magnetons: of the metals, and of the divalent ions
METAL_MOMENTS = {'Fe': 2.3, 'Co': 1.7, 'Ni': 0.7, 'Cr': 1.0}
ION_MOMENTS = {'V': 3.0, 'Cr': 4.0, 'Mn': 5.0, 'Fe': 4.0, 'Co': 3.0, 'Ni': 2.0}
MOLECULES = ('H2', 'LiH', 'N2', 'CO', 'HF', 'HCl', 'H2O', 'NH3', 'CH4', 'C2H2', 'SiH4',
             'Li2', 'O2', 'CH3', 'NH2', 'CH2_s3B1d', 'BeH', 'OH', 'NH', 'SH2')
ELEMENTS = ('H', 'Li', 'Be', 'B', 'C', 'N', 'O', 'F', 'Na', 'Mg', 'Al', 'Si', 'P', 'S',
            'Cl', 'Ca', 'Mn', 'Cu', 'Zn', 'Se')


@dataclass
class Structure:
    """The ``lines`` define ``atoms``. The ``moments`` are for a run with spin."""

    kind: str
    lines: list[str]
    moments: list[float] = field(default_factory=list)
    metallic: bool = False
    distorted: bool = False

    @cached_property
    def atoms(self) -> Atoms:
        names: dict[str, Any] = {}
        exec('\n'.join([BUILDERS, *self.lines]), names)
        atoms: Atoms = names['atoms']
        return atoms

    @property
    def is_light(self) -> bool:
        """Whether it has so few bands that GPAW's exact exchange takes seconds."""
        return bool(self.atoms.numbers.max() < 18
                    and self.kind not in ('slab', 'electrode'))


def _bulk(formula: str, lattice: str, edge: float) -> list[str]:
    return [f'atoms = bulk({formula!r}, {lattice!r}, {edge:.3f})']


def _metal(chance: Chance) -> Structure:
    symbol = chance.one_of(*SIMPLE_METALS)
    cubic = symbol in ('Li', 'Na', 'K', 'V') and chance.happens(0.5)
    return Structure('metal', [f'atoms = bulk({symbol!r}{", cubic=True" * cubic})'],
                     metallic=True)


def _semiconductor(chance: Chance) -> Structure:
    lattice, edges = chance.one_of(('zincblende', ZINCBLENDE), ('rocksalt', ROCK_SALT))
    formula = chance.one_of(*edges)
    return Structure('crystal', _bulk(formula, lattice, edges[formula]),
                     metallic=formula in ('GeGe', 'TiC', 'ScN'))


def _magnet(chance: Chance) -> Structure:
    symbol = chance.one_of(*METAL_MOMENTS)
    cubic = symbol == 'Cr' or symbol == 'Fe' and chance.happens(0.5)
    signs = [1, chance.one_of(1, -1)] if cubic or symbol == 'Co' else [1]
    return Structure('magnet', [f'atoms = bulk({symbol!r}{", cubic=True" * cubic})'],
                     [sign * METAL_MOMENTS[symbol] for sign in signs], metallic=True)


def _magnetic_compound(chance: Chance) -> Structure:
    metal, partner = chance.one_of(*ION_MOMENTS), chance.one_of('O', 'N', 'S', 'Al')
    lattice, edge = {'Al': ('cesiumchloride', 2.95), 'S': ('rocksalt', 5.1)}.get(
        partner, ('rocksalt', 4.3))
    return Structure('compound', _bulk(metal + partner, lattice,
                                       edge * chance.between(0.98, 1.03)),
                     [ION_MOMENTS[metal], 0.0], metallic=True)


def _sheet(chance: Chance) -> Structure:
    formula, edge = chance.one_of(('C2', 2.46), ('BN', 2.5), ('SiC', 3.09))
    return Structure('sheet', [f'atoms = graphene({formula!r}, {edge}, vacuum=3.5)'],
                     metallic=formula == 'C2')


def _slab(chance: Chance) -> Structure:
    symbol, edge = chance.one_of(('Al', 4.05), ('Li', 4.3), ('Mg', 4.5), ('Ag', 4.09))
    lines = [f'atoms = fcc100({symbol!r}, (1, 1, {chance.one_of(2, 3)}), {edge})']
    if chance.happens(0.5):
        lines.append("atoms += Atoms('H', [atoms.positions[-1] + [0, 0, 1.65]])")
    return Structure('slab', [*lines, 'atoms.center(vacuum=3.5, axis=2)'],
                     metallic=True)


def _electrode(chance: Chance) -> Structure:
    """A slab or a sheet, with room for an electrolyte above it."""
    plain = chance.one_of(_slab, _slab, _sheet)(chance)
    return Structure('electrode', [*plain.lines, 'atoms.center(vacuum=5, axis=2)',
                                   'atoms.cell[2, 2] += 4'], metallic=True)


def _chain(chance: Chance) -> Structure:
    symbol, spacing = chance.one_of(('H', 1.0), ('H', 1.8), ('Li', 2.9), ('C', 1.28))
    return Structure('chain', [
        f'atoms = Atoms({symbol!r}, cell=[{spacing}, 0, 0], pbc=[1, 0, 0]) * (2, 1, 1)',
        'atoms.center(vacuum=2.2, axis=(1, 2))'], [1.0, -1.0] * (spacing == 1.8),
        metallic=True)


def _molecule(chance: Chance) -> Structure:
    structure = Structure('molecule', [
        f'atoms = molecule({chance.one_of(*MOLECULES)!r}, vacuum=2.2)'])
    if (moments := structure.atoms.get_initial_magnetic_moments()).any():
        structure.moments = moments.tolist()
    return structure


def _free_moment(symbol: str) -> float:
    return float(ground_state_magnetic_moments[atomic_numbers[symbol]])


def _dimer(chance: Chance) -> Structure:
    pair = [chance.one_of(*ELEMENTS) for _ in range(2)]
    length = chance.between(0.95, 1.2) * sum(
        covalent_radii[atomic_numbers[symbol]] for symbol in pair)
    moments = [min(_free_moment(symbol), chance.one_of(1.0, 5.0)) for symbol in pair]
    return Structure('dimer', [
        f'atoms = Atoms({"".join(pair)!r}, [(0, 0, 0), (0, 0, {length:.3f})])',
        'atoms.center(vacuum=2.3)'], moments * any(moments), metallic=True)


def _atom(chance: Chance) -> Structure:
    symbol = chance.one_of(*ELEMENTS)
    cell = chance.one_of([4.6, 4.6, 4.6], [4.4, 4.6, 4.8])
    lines = [f'atoms = Atoms({symbol!r}, cell={cell})', 'atoms.center()']
    moment = _free_moment(symbol)
    return Structure('atom', lines, [moment] if moment else [], metallic=True)


KINDS: dict[Callable[[Chance], Structure], float] = {
    _metal: 3.5, _semiconductor: 4, _magnet: 2, _magnetic_compound: 1.3, _sheet: 1,
    _slab: 1.2, _chain: 1, _molecule: 4, _dimer: 1.7, _atom: 1.3, _electrode: 1.3}


def draw_structure(chance: Chance) -> Structure:
    """Half of them keep their whole symmetry."""
    plain: Structure = chance.weighted(KINDS)(chance)
    lines = list(plain.lines)
    if distorted := chance.happens(0.5):
        if plain.atoms.pbc.all():
            strain = [[1 + chance.between(-0.02, 0.02), 0, 0],
                      [chance.between(-0.02, 0.02), 1, 0],
                      [0, chance.between(-0.02, 0.02), 1]]
            lines.append(f'atoms.set_cell(atoms.cell @ {strain}, scale_atoms=True)')
        lines.append(f'atoms.rattle({chance.between(0.005, 0.05)}, '
                     f'seed={chance.one_of(*range(100))})')
    return Structure(plain.kind, lines, plain.moments, plain.metallic, distorted)
