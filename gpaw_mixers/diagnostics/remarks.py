"""What a user should know of the state that a run has ended in."""

from dataclasses import dataclass, replace

import numpy as np

from gpaw_mixers.diagnostics.advice import is_prescribed
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import (INTENDED, MAGNETIC, NO_DIRECTION, NO_MOMENT,
                                       NO_SEED, Fate, own)
from gpaw_mixers.support.scales import METALLIC_GAP
from gpaw_mixers.system.record import Record, Step

# A total moment is kept above this share. It has spread if no atom holds so many Bohr
# magnetons.
KEPT, LOCALISED = 0.9, 0.5
MOMENTS_NAMED = 6
# Their d shells are neither emptied nor filled in a compound, whatever their spin.
ALWAYS_OPEN = {'Fe', 'Co', 'Ni', 'Ru', 'Rh', 'Os', 'Ir'}
SEARCH = 'find_states, or the command "gpaw-mixers states", searches for a lower state.'
UNSTABLE = 'This state is unstable'
COLLAPSED = 'The excited state has collapsed to the ground state'
LOOSE = 'a loose step ends here: its forces err by about'
BLOWN_UP = 'its levels have run away'
GROUND_ENERGY = 5e-3  # eV. No excitation that users hold lies this near to it.


@dataclass(frozen=True)
class OrderChange:
    """A change of the moments, in words."""

    description: str
    lost: bool  # False if moments only appeared, or all turned together


def is_excited(trace: Record) -> bool:
    """Whether the maximum overlap method holds its occupations."""
    return (trace.occupations or {}).get('name') == 'mom'


def has_ground_energy(energy: float | None, ground: float | None) -> bool:
    return (energy is not None and ground is not None
            and abs(energy - ground) < GROUND_ENERGY)


def order_change(trace: Record) -> OrderChange | None:
    """How the last moments differ in kind from the initial ones, if they do.

    Prescribed occupations and core holes decide the moments, whatever the start.
    """
    if trace.core_hole or is_prescribed(trace):
        return None
    if not trace.initial_moments or not trace.steps or trace.fixed_density:
        return None
    start, end = np.array(trace.initial_moments), np.array(trace.steps[-1].moments)
    if end.shape != start.shape:
        return None
    first, last = np.linalg.norm(start, axis=1), np.linalg.norm(end, axis=1)
    magnetic = own(last)

    def change(verb: str, atoms: Array, lost: bool) -> OrderChange:
        return OrderChange(f'moments have {verb} ({_named(trace, start, end, atoms)})',
                           lost)

    if first.max() < NO_SEED:
        return change('appeared', magnetic, False) if magnetic.any() else None
    if _has_spread(trace, start, first, last):
        return None
    fate = Fate(start, end, magnetic & (first > NO_DIRECTION * first.max())
                | _intended(trace, first, last))
    if fate.turned.any():
        return change('turned', fate.turned, fate.reordered)
    return change('vanished', fate.vanished, True) if fate.vanished.any() else None


def _has_spread(trace: Record, start: Array, first: Array, last: Array) -> bool:
    """A hole or a radical keeps its total moment, but no atom need hold much of it."""
    asked, total = np.linalg.norm(start.sum(axis=0)), trace.steps[-1].moment
    return bool(asked > KEPT * first.sum() and np.linalg.norm(total) > KEPT * asked
                and last.max() < LOCALISED)


def _intended(trace: Record, first: Array, last: Array) -> Array:
    """By atom: its initial moment was no mere seed, as on a ligand."""
    symbols = np.array(trace.symbols or [''] * len(first))
    return np.asarray((first > first.max() / 2) & (
        (first > INTENDED) | np.isin(symbols, symbols[last > MAGNETIC])
        | (last.max() < NO_MOMENT)))


def _named(trace: Record, start: Array, end: Array, atoms: Array) -> str:
    def shown(moment: Array) -> str:
        text = ', '.join(f'{round(m, 2) + 0.0:+.2f}' for m in moment.tolist())
        return text if len(moment) == 1 else f'[{text}]'

    indices = np.flatnonzero(atoms)
    names = [f'{trace.symbols[a] if trace.symbols else "atom"} {a} from '
             f'{shown(start[a])} to {shown(end[a])}' for a in indices[:MOMENTS_NAMED]]
    more = len(indices) - len(names)
    return '; '.join(names) + f'; and {more} more' * (more > 0)


def _rival_fillings(trace: Record) -> str:
    """The sign that another filling of a +U shell may be lower, or ''."""
    if not trace.hubbard:
        return ''
    last = trace.steps[-1]
    magnetic = {symbol for symbol, moment in zip(trace.symbols or (), last.moments,
                                                 strict=False)
                if np.linalg.norm(moment) > MAGNETIC}
    metallic = last.gap is not None and last.gap < METALLIC_GAP
    if metallic and 'O' in (trace.symbols or ()):
        return 'this +U oxide has ended metallic'
    elements = sorted((magnetic | ALWAYS_OPEN).intersection(trace.hubbard))
    return f'the +U shell of {" and ".join(elements)} is part-filled' * bool(elements)


def rival_states(trace: Record) -> str:
    """One sentence on a converged state that may not be the lowest, or ''."""
    if (not (trace.converged and trace.steps) or trace.fixed_density
            or is_excited(trace)):
        return ''
    signs = [f'{UNSTABLE}, since the run stayed on a saddle point'] * trace.unstable
    if sign := _rival_fillings(trace):
        signs.append(f'Rival states are likely, since {sign}')
    return f'{". ".join(signs)}: {SEARCH}' if signs else ''


def changed_order(trace: Record) -> str:
    """One sentence on an ended run whose moments have changed in kind, or ''."""
    change = None if trace.converged is None else order_change(trace)
    return (f'The magnetic order is not that of the start: {change.description}.'
            if change else '')


def returned_order(trace: Record) -> str:
    """One sentence on moments that the run before had lost and this one has, or ''."""
    if trace.converged is None or not trace.previous_moments or not trace.steps:
        return ''
    before, end = np.array(trace.previous_moments), np.array(trace.steps[-1].moments)
    earlier = replace(trace, steps=[Step(moments=trace.previous_moments)])
    if before.shape != end.shape or order_change(trace) or not (
            (change := order_change(earlier)) and change.lost):
        return ''
    start = np.linalg.norm(trace.initial_moments, axis=1)
    back = Fate(end, before, start > NO_DIRECTION * start.max())
    atoms = back.vanished | back.turned
    return ('The magnetic order is again that of the start: moments have returned '
            f'({_named(trace, before, end, atoms)}).') * bool(atoms.any())


def overlapping(trace: Record) -> str:
    """The atoms that are far too close, or ''."""
    if len(trace.overlap or ()) != 3 or not trace.overlap:
        return ''
    *pair, distance = trace.overlap
    symbols = dict(enumerate(trace.symbols or ()))
    first, second = (f'{symbols.get(int(a), "atom")} {int(a)}' for a in pair)
    return (f'{first} and {second} are {distance:.2f} Å apart, which lets their PAW '
            'spheres overlap')


def remarks(trace: Record) -> list[str]:
    overlap = overlapping(trace)
    return list(filter(None, [
        f'{COLLAPSED}.' * trace.collapsed,
        f'The energy may be far too low: {overlap}.' * bool(overlap),
        changed_order(trace), returned_order(trace), rival_states(trace)]))
