"""Our settings as the dictionaries that GPAW stores and passes on.

GPAW writes each parameter's ``todict()`` to .gpw files, and cannot open a file that
names a foreign mixer or eigensolver. ``calc.new()`` and ``fixed_density()`` go through
the same dictionaries. So ours are empty in a file, and lead back to us in memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from gpaw_mixers.seam.callers import called_by, calling_object, gpaw_frames

BASES: Any = ()
with suppress(ImportError):  # solve() needs no GPAW
    from gpaw.dft import Eigensolver as Parameter
    from gpaw.new.eigensolver import Eigensolver as Solver

    BASES = Parameter, Solver  # with either alone, GPAW would silently use its own

RECORD = 'gpaw-mixers'


def refuse_misplaced() -> None:
    """Raise if GPAW is reading a class of ours, or one of our objects for the other."""
    for frame in gpaw_frames():
        given = frame.f_locals
        given = kwargs if isinstance(kwargs := given.get('kwargs'), dict) else given
        for key in ('mixer', 'eigensolver'):
            value = given.get(key)
            kind = value if isinstance(value, Solvers) else type(value)
            if not isinstance(kind, Solvers):
                continue
            right = 'mixer' if issubclass(kind, CopiedMixer) else 'eigensolver'
            call = f'{kind.__name__}()' if value is kind else repr(value)
            if value is kind or key != right:
                raise TypeError(
                    f'{key}={kind.__name__ if value is kind else call} will not do: '
                    f'write {right}={call}' + ', with parentheses' * (value is kind))


class Solvers(type):
    """The type of our mixers' and eigensolvers' classes, which users pass by mistake.

    The new calculator first asks for a parameter's truth, and the legacy one for its
    dictionary.
    """

    def __bool__(cls) -> bool:
        refuse_misplaced()
        return True


class Stored(dict[str, Any]):
    """A mixer's dictionary: the new calculator copies it, the legacy one unpacks it.

    In ASE's files it holds a record under 'method', which GPAW's new calculator
    drops unread.
    """

    def __init__(self, mixer: Any, record: Any = None) -> None:
        super().__init__({'method': {RECORD: record}} if record else {})
        self._mixer = mixer

    def __setitem__(self, key: str, value: Any) -> None:
        if key != 'name':
            raise TypeError('mixers are immutable: make a new one')

    def __bool__(self) -> bool:
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self._mixer, recorded(self))

    def copy(self) -> Any:
        return self._mixer

    def __iter__(self) -> Iterator[str]:
        # Overridden only so that ** goes through keys().
        return iter(())

    def keys(self) -> Any:
        return self._mixer.params.keys()

    def __missing__(self, key: str) -> Any:
        return self._mixer.params[key]


class CopiedMixer(metaclass=Solvers):
    """The dictionary's methods that GPAW calls on what ``Stored.copy`` returns."""

    def pop(self, key: str, default: Any = None) -> Any:
        return default

    def __contains__(self, key: str) -> bool:
        return False


def recorded(mixer: Mapping[str, Any]) -> Mapping[str, Any]:
    """What ``Stored`` left in the entry ``mixer`` of a calculator's parameters."""
    method = mixer.get('method')
    return method.get(RECORD, {}) if isinstance(method, Mapping) else {}


def recording_calculator() -> Any:
    """The new calculator whose parameters ASE is asking for, or None."""
    owners = (frame.f_locals.get('self') for frame in gpaw_frames()
              if frame.f_code.co_name == 'todict')
    return next((owner for owner in owners if hasattr(type(owner), 'iconverge')), None)


@Sequence.register  # so that GPAW's ``match`` does not take it for keywords
class EigensolverDictionary(*BASES, dict[str, Any],  # type: ignore[misc]
                            metaclass=Solvers):
    """An eigensolver that is its own, empty dictionary."""

    stand_ins = True

    @property
    def record(self) -> Any:
        """In ASE's files, and in ours."""
        plain = {'name': 'adaptive', 'stand_ins': False}
        return 'adaptive' if self.stand_ins else plain

    def todict(self: Any = None) -> Any:
        refuse_misplaced()
        # The legacy calculator could not open a .gpw file with an empty dictionary.
        return None if called_by('write_gpw') else self

    def copy(self) -> Any:
        """The legacy calculator copies a dictionary, and reads a name from it."""
        if not called_by('get_eigensolver'):
            return self
        calc = calling_object('parameters', 'wfs', 'log')
        calc.parameters['eigensolver'] = None  # for its .gpw files
        mode, xc = (next(frame.f_locals[name] for frame in gpaw_frames()
                         if name in frame.f_locals) for name in ('mode', 'xc'))
        if mode.name == 'fd' and getattr(xc, 'hybrid', 0):  # Davidson fails on those
            self.log_handover(calc.log, 'the legacy calculator', "'rmm-diis'")
            return {'name': 'rmm-diis'}
        self.log_handover(calc.log, 'the legacy calculator')
        return {'name': 'lcao' if mode.name == 'lcao' else 'dav'}

    def log_handover(self, log: Any, reason: str, which: str = 'default') -> None:
        log(f"(gpaw-mixers) {self!r} does not serve {reason}: GPAW's {which} "
            'eigensolver takes over')
