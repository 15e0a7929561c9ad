"""What GPAW calls on the eigensolver that the user passes, in every version."""

from typing import Any, ClassVar

import numpy as np

from gpaw_mixers.adapter.eigensolver.exchange import HybridExchange, SemilocalExchange
from gpaw_mixers.adapter.eigensolver.path import WaveFunctionHistory
from gpaw_mixers.adapter.eigensolver.solver import AdaptiveSolver
from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.builder import calling_builder, state_being_built
from gpaw_mixers.adapter.hooks.disguises import EigensolverDictionary
from gpaw_mixers.adapter.hooks.solvers import changed
from gpaw_mixers.adapter.hooks.stand_ins import after_making_each_builder
from gpaw_mixers.adapter.stand_ins.installing import (
    install_in_lcao,
    install_in_potential,
    install_in_start,
)
from gpaw_mixers.adapter.stand_ins.transforms import plan_transforms_quickly
from gpaw_mixers.tuning import EigensolverTuning

# From this many bands GPAW diagonalises with ScaLAPACK, and we do not. That costs
# more than we save once a rank has fewer entries of a state than so many per band.
MANY_BANDS, ENTRIES_PER_BAND = 1000, 5


class EigensolverInterface(EigensolverDictionary):
    """The side of ``Adaptive`` that GPAW sees."""

    _tuning: ClassVar[EigensolverTuning] = EigensolverTuning()

    def join_parameters(self) -> None:
        after_making_each_builder(plan_transforms_quickly)

    def build(self, *arguments: Any) -> Any:
        builder = calling_builder()
        install_in_potential(builder)
        if reason := _obstacle(builder, *arguments):
            self.log_handover(builder.log, reason)
            return _gpaws_eigensolver({'name': 'ppcg'}).build(*arguments)
        install_in_start(builder)
        exchange = SemilocalExchange if arguments[5].band_local else HybridExchange
        return AdaptiveSolver(
            builder.params.convergence.get('bands', 'occupied'), self._tuning,
            state_being_built(builder),
            WaveFunctionHistory.for_cell(builder, self._tuning), exchange(self._tuning))

    def build_lcao(self, *arguments: Any) -> Any:
        builder = calling_builder()
        install_in_potential(builder)
        builder.log(f"(gpaw-mixers) in lcao mode, {self!r} keeps GPAW's eigensolver")
        with changed(builder.params, eigensolver=_gpaws_eigensolver({})):
            solver = builder.create_eigensolver(None)
        install_in_lcao(builder, solver)
        return solver


def _gpaws_eigensolver(parameters: dict[str, str]) -> Any:
    from gpaw.dft import Eigensolver

    return Eigensolver.from_param(parameters)


def _obstacle(builder: Any, *arguments: Any) -> str:
    """What we cannot serve in this calculation, or ''."""
    import gpaw

    if names.gpaw_version() < names.LATEST or not names.check('eigensolver'):
        return f'GPAW {gpaw.__version__}'
    nbands, desc, _, group, _, hamiltonian = arguments[:6]
    entries = np.prod(desc.global_shape()) / group.size
    obstacles = {
        f'a hybrid in GPAW {gpaw.__version__}': not (hamiltonian.band_local
                                                     or names.check('hybrids')),
        'a GPU': builder.xp is not np,
        'a GPAW without its C extension': gpaw.GPAW_NO_C_EXTENSION,
        'so many bands on so many ranks': (nbands >= MANY_BANDS and group.size > 1
                                           and entries < ENTRIES_PER_BAND * nbands)}
    return next((name for name, present in obstacles.items() if present), '')
