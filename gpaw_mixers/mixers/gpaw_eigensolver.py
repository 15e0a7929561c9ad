"""What GPAW calls on the eigensolver that the user passes, in every version."""

from typing import Any, ClassVar

import numpy as np

from gpaw_mixers.door import Builder, calling_builder, join_calling_parameters
from gpaw_mixers.eigensolver.gpaw_solver import AdaptiveSolver, SemilocalExchange
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.hybrids.gpaw_exchange import HybridExchange
from gpaw_mixers.hybrids.gpaw_operator import split
from gpaw_mixers.seam.disguises import EigensolverDictionary, refuse_misplaced
from gpaw_mixers.seam.extending import Unknown, changed
from gpaw_mixers.seam.types import Hamiltonian
from gpaw_mixers.stand_ins.gpaw_installing import in_lcao

# From this many bands GPAW diagonalises with ScaLAPACK, and we do not. That costs
# more than we save once a rank has fewer entries of a state than so many per band.
MANY_BANDS, ENTRIES_PER_BAND = 1000, 5


class EigensolverInterface(EigensolverDictionary):
    """The side of ``Adaptive`` that GPAW sees."""

    _tuning: ClassVar[EigensolverTuning] = EigensolverTuning()

    def __bool__(self) -> bool:
        """This is the one call that precedes GPAW's first work on a calculation."""
        refuse_misplaced()
        join_calling_parameters()
        return True

    def build(self, *arguments: Any, **keywords: Any) -> Any:
        def gpaws() -> Any:
            return _gpaws_eigensolver({'name': 'ppcg'}).build(*arguments, **keywords)

        builder = _builder()
        hamiltonian = next(each for each in (*arguments, *keywords.values())
                           if hasattr(each, 'band_local'))
        if reason := _obstacle(builder, hamiltonian):
            self.log_handover(builder.log, reason)
            return gpaws()
        exchange = SemilocalExchange if hamiltonian.band_local else HybridExchange
        return AdaptiveSolver(builder.params.convergence.get('bands', 'occupied'),
                              self._tuning, builder.loop_state, exchange(self._tuning),
                              gpaws)

    def build_lcao(self, *arguments: Any) -> Any:
        builder = _builder()
        builder.log(f"(gpaw-mixers) in lcao mode, {self!r} keeps GPAW's eigensolver")
        with changed(builder.params, eigensolver=_gpaws_eigensolver({})):
            solver = builder.create_eigensolver(None)
        in_lcao(builder, solver)
        return solver


def _builder() -> Builder:
    if (builder := calling_builder()) is None:
        raise Unknown('builder that we know')
    return builder


def _gpaws_eigensolver(parameters: dict[str, str]) -> Any:
    from gpaw.dft import Eigensolver

    return Eigensolver.from_param(parameters)


def _obstacle(builder: Builder, hamiltonian: Hamiltonian) -> str:
    """What we cannot serve in this calculation, or ''."""
    import gpaw

    bands, ranks = builder.nbands, builder.communicators['K'].size
    if builder.xp is not np or gpaw.GPAW_NO_C_EXTENSION:
        return 'a GPU' if builder.xp is not np else 'a GPAW without its C extension'
    if bands >= MANY_BANDS and ranks > 1 and np.prod(
            builder.wf_desc.global_shape()) < ENTRIES_PER_BAND * bands * ranks:
        return 'so many bands on so many ranks'
    checks = builder.loop_state.checks
    return '' if hamiltonian.band_local else split(hamiltonian, checks)
