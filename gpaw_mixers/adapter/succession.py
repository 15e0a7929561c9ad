"""Hand what a calculator has learnt to its parts for a new cell.

GPAW builds a new mixer and eigensolver for each cell, and only the ASE calculator
outlives that. So the knowledge belongs to it, and never to the objects that the
user passed, which other calculators may share.
"""

from typing import Any
from weakref import WeakKeyDictionary

from gpaw_mixers.adapter.callers import calling_object

_LEFT: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


def _calculator() -> Any:
    return calling_object('hooks', '_dft', '_atoms')


def leave(name: str, loop: Any, legacy: Any) -> None:
    """Call it during a run of ``loop``. ``legacy`` must not refer to the calculator."""
    calc = _calculator()
    if calc is not None and getattr(calc._dft, 'scf_loop', None) is loop:
        _LEFT.setdefault(calc, {})[name] = legacy


def inherit(name: str, builder: Any) -> Any:
    """What was left for the same atoms in another cell, or None."""
    calc = _calculator()
    if calc is None or builder is None or builder.params is not calc.params:
        return None
    legacy, old, new = _LEFT.get(calc, {}).pop(name, None), calc._atoms, builder.atoms
    if (legacy is None or old.numbers.tolist() != new.numbers.tolist()
            or (old.pbc != new.pbc).any() or (old.cell[:] == new.cell[:]).all()):
        return None
    return legacy


def calling_builder() -> Any:
    return calling_object('params', 'log', 'communicators')
