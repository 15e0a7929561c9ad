"""One cause of a failure, with its evidence and its cure."""

import textwrap
from dataclasses import dataclass

from gpaw_mixers.support.tables import printable

TITLES = {'sloshing': 'charge sloshing',
          'magnetic': 'a soft or unstable magnetic mode',
          'crossing': 'levels crossing at the Fermi energy',
          'soft': 'a soft mode',
          'anisotropy': 'spin-orbit coupling turns the moments',
          'symmetry': 'the symmetric state is unstable',
          'eigensolver': 'the eigensolver limits the convergence',
          'bands': 'too few bands',
          'hamiltonian': 'the Hamiltonian is broken',
          'overlap': 'two atoms are too close',
          'slow': 'slow but steady',
          'criterion': 'only another criterion is unmet',
          'potential': 'the electrode potential does not settle',
          'cap': 'the run was cut short',
          'order': 'the initial magnetic order was lost',
          'collapse': 'the excited state has collapsed',
          'unknown': 'no clear cause'}


@dataclass(frozen=True)
class Finding:
    """One cause of a failure, with its evidence and its cure."""

    cause: str     # a key of TITLES
    evidence: str
    advice: str
    paste: str = ''        # an argument for GPAW(...)
    certain: bool = True   # False where the evidence is thin

    def __str__(self) -> str:
        title = TITLES[self.cause]
        if not self.certain:
            title = f'Perhaps {title} (the evidence is thin)'
        text = f'{title[0].upper()}{title[1:]}: {self.evidence}. {self.advice}'
        return textwrap.fill(text, 79) + (
            f'\n    {printable(self.paste)}' if self.paste else '')
