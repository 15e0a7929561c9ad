"""What an optimiser moves, and whether all the code that takes part is known."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.mixing import LinearCombinationCalculator
from ase.filters import Filter, StrainFilter, UnitCellFilter
from ase.mep import NEB, DyNEB
from ase.optimize.sciopt import SciPyGradientlessOptimizer

from gpaw_mixers.relaxation import gpaw_loose_run as loose_run

# ASE's optimisers that probe by no less than a step, and that judge their end by the
# forces. The second kind also compares energies.
ALONG_FORCES = {'BFGS', 'CellAwareBFGS', 'RFO', 'LBFGS', 'FIRE', 'FIRE2', 'MDMin',
                'NEBOptimizer'}
LINE_SEARCHES = {'BFGSLineSearch', 'LBFGSLineSearch', 'PreconLBFGS', 'PreconFIRE',
                 'SciPyFminBFGS', 'SciPyFminCG', 'GPMin', 'GoodOldQuasiNewton',
                 'ODE12r'}


def is_from(package: str, thing: Any) -> bool:
    return type(thing).__module__.startswith(f'{package}.')


def is_gpaws(calc: Any) -> bool:
    return any(kind.__module__.startswith('gpaw.') for kind in type(calc).__mro__)


def terms(calc: Any, weight: float = 1.0) -> Iterator[tuple[Any, float]]:
    """The calculators that make up one of ASE's sums, with their weights."""
    if not (isinstance(calc, LinearCombinationCalculator) and is_from('ase', calc)):
        yield calc, weight
        return
    for part, share in zip(calc.mixer.calcs, calc.mixer.weights, strict=True):
        yield from terms(part, weight * share)


def gpaws_terms(atoms: Atoms) -> list[tuple[Any, float]]:
    return [term for term in terms(atoms.calc) if is_gpaws(term[0])]


def unwrapped(thing: Any) -> Any:
    """The atoms, filter or band within one of ASE's optimisables."""
    if is_from('ase', thing) and hasattr(type(thing), 'get_gradient'):
        return next((vars(thing)[name] for name in ('filterobj', 'neb', 'atoms')
                     if name in vars(thing)), thing)
    return thing


class Subject:
    """The ``images`` that move and have a calculator on this rank."""

    def __init__(self, optimizer: Any) -> None:
        self.optimizer, self.moving = optimizer, unwrapped(optimizer.atoms)
        self.layers = [self.moving]  # any filters, and then the atoms or the band
        while isinstance(self.layers[-1], Filter):
            self.layers.append(self.layers[-1].atoms)
        core = self.layers[-1]
        self.band: Any = core if isinstance(core, NEB | DyNEB) else None
        self.all_images: list[Atoms] = core.images[1:-1] if self.band else [
            each for each in (core, getattr(core, 'atoms', None))
            if isinstance(each, Atoms)][:1]
        self.images = [image for image in self.all_images if image.calc is not None]
        self.is_split = bool(self.band and core.parallel and core.world.size > 1)

    @property
    def calculators(self) -> list[Any]:
        """GPAW's, also those that another calculator wraps."""
        found = [each for image in self.images for calc, _ in terms(image.calc)
                 for each in (calc, *getattr(calc, '__dict__', {}).values())
                 if is_gpaws(each) and hasattr(type(each), 'get_forces')]
        return list({id(each): each for each in found}.values())

    def anywhere(self, is_true: bool) -> bool:
        """Whether it is true on any rank. All must ask."""
        worlds = ([self.band.world] if self.is_split
                  else [calc.world for calc in self.calculators])
        return bool(sum(world.sum_scalar(float(is_true)) for world in worlds) + is_true)

    def forget_results(self) -> None:
        """A band and a filter keep the last ones that they have seen."""
        if self.band:
            self.band._results = [{} for _ in self.band.images]
            self.band.energies = np.full(len(self.band.images), np.nan)
        for layer in self.layers:
            if isinstance(layer, UnitCellFilter):
                layer.stress = None

    def refusal(self) -> str:
        """Why no step could be loose, or ''."""
        if isinstance(self.optimizer, SciPyGradientlessOptimizer):
            return f'{type(self.optimizer).__name__} uses no forces'
        if not (self.band or isinstance(core := self.layers[-1], Atoms)):
            return f'it moves atoms, a filter or a NEB, and not {type(core).__name__}'
        ends = [self.band.images[0], self.band.images[-1]] if self.band else []
        taken = {id(calc) for image in ends for calc, _ in gpaws_terms(image)}
        for image in self.images:
            if len(found := gpaws_terms(image)) != 1:
                return ("it needs one of GPAW's calculators, alone or in a sum, and "
                        f'not {type(image.calc).__name__}')
            if id(calc := found[0][0]) in taken:
                return 'each image needs a calculator of its own'
            taken.add(id(calc))
            if reason := loose_run.refusal(calc):
                return reason
        return ''

    def stranger(self) -> str:
        """Code that would see each step, and that we do not know; or ''."""
        optimizer, kind = self.optimizer, type(self.optimizer)
        if kind.__name__ not in ALONG_FORCES | LINE_SEARCHES or not is_from(
                'ase', optimizer):
            return f'we do not know the optimiser {kind.__name__}'
        parts = [*(each for each in self.layers if not isinstance(each, Atoms)),
                 *(each for image in self.images for each in image.constraints)]
        strange = [type(each).__name__ for each in parts if not is_from('ase', each)]
        strange += [type(calc).__name__ for calc in self.calculators
                    if not is_from('gpaw', calc)]
        strange += [f'its own {name}'
                    for each in (optimizer, *self.layers, *self.calculators)
                    for name in vars(each)
                    if inspect.isfunction(getattr(type(each), name, None))]
        strange += [name for calc in self.calculators
                    for name in loose_run.listeners(calc)]
        return f'{strange[0]} sees it' if strange else ''

    @property
    def searches_lines(self) -> bool:
        return type(self.optimizer).__name__ in LINE_SEARCHES or any(
            map(vars(self.optimizer).get, ('use_line_search', 'downhill_check')))

    @property
    def cell_scale(self) -> float:
        """The force on the cell per unit of the virial per atom; zero if it stays."""
        for layer in self.layers:
            if isinstance(layer, UnitCellFilter | StrainFilter):
                settings = {'cell_factor': 1.0} | vars(layer)
                return float(len(layer.atoms) / settings.get('exp_cell_factor',
                                                             settings['cell_factor']))
        return 0.0
