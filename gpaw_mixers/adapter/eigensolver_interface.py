"""The face that our eigensolver shows to GPAW, in every supported version."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpaw_mixers.adapter.callers import called_by, calling_object, gpaw_callers
from gpaw_mixers.adapter.eigensolver import AdaptiveSolver
from gpaw_mixers.adapter.succession import calling_builder
from gpaw_mixers.adapter.trails import Trails

if TYPE_CHECKING:
    class GPAWEigensolver: ...
else:
    try:
        from gpaw.dft import Eigensolver as Parameter
        from gpaw.new.eigensolver import Eigensolver as Solver

        class GPAWEigensolver(Parameter, Solver):
            """With either base alone, GPAW would silently use something else."""
    except ImportError:  # solve() needs no GPAW
        class GPAWEigensolver: ...

FIRST_VERSION = (26, 11)
# From this many bands GPAW diagonalises with ScaLAPACK, and we do not. That costs
# more than we save once a rank has fewer entries of a state than so many per band.
MANY_BANDS, ENTRIES_PER_BAND = 1000, 5


@Sequence.register  # so that GPAW's ``match`` does not take it for keywords
class EigensolverInterface(GPAWEigensolver, dict[str, Any]):
    """An empty dictionary in a file, and itself through ``calc.new()``."""

    def __bool__(self) -> bool:
        return True

    def todict(self) -> Any:
        # The legacy calculator could not open a .gpw file with an empty dictionary.
        return None if called_by('write_gpw') else self

    def build(self, *arguments: Any) -> Any:
        builder = calling_builder()
        if reason := _obstacle(builder, *arguments):
            self._hand_over(builder.log, reason)
            return self._default('ppcg').build(*arguments)
        return AdaptiveSolver(builder.params.convergence, Trails.inherited(builder))

    def build_lcao(self, *arguments: Any) -> Any:
        builder = calling_builder()
        self._hand_over(builder.log, 'lcao mode')
        params = builder.params
        params.eigensolver = self._default(None)
        try:
            return builder.create_eigensolver(None)
        finally:
            params.eigensolver = self

    def copy(self) -> Any:
        """The legacy calculator copies a dictionary, and reads a name from it."""
        if not called_by('get_eigensolver'):
            return self
        calc = calling_object('parameters', 'wfs', 'log')
        self._hand_over(calc.log, 'the legacy calculator')
        calc.parameters['eigensolver'] = None  # for its .gpw files
        mode = next(each['mode'] for each in gpaw_callers() if 'mode' in each)
        return {'name': 'lcao' if mode.name == 'lcao' else 'dav'}

    @staticmethod
    def _default(name: str | None) -> Any:
        from gpaw.dft import Eigensolver

        return Eigensolver.from_param({'name': name} if name else {})

    def _hand_over(self, log: Any, reason: str) -> None:
        log(f"(gpaw-mixers) {self!r} does not serve {reason}: GPAW's default "
            'eigensolver takes over')


def _obstacle(builder: Any, *arguments: Any) -> str:
    import gpaw

    if tuple(map(int, re.findall(r'\d+', gpaw.__version__)[:2])) < FIRST_VERSION:
        return f'GPAW {gpaw.__version__}'
    nbands, desc, _, group, _, hamiltonian = arguments[:6]
    entries = np.prod(desc.global_shape()) / group.size
    obstacles = {
        'a hybrid functional': not hamiltonian.band_local,
        'a GPU': builder.xp is not np,
        'a GPAW without its C extension': gpaw.GPAW_NO_C_EXTENSION,
        'so many bands on so many ranks': (nbands >= MANY_BANDS and group.size > 1
                                           and entries < ENTRIES_PER_BAND * nbands)}
    return next((name for name, present in obstacles.items() if present), '')
