"""Verify the first exact result of each calculator in a script."""

import sys
from typing import Any
from weakref import WeakSet

from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.patching import after_each_run
from gpaw_mixers.seam.probes import Parts
from gpaw_mixers.seam.results import foreseen_results
from gpaw_mixers.support.tables import printable
from gpaw_mixers.verification.gpaw_twin import as_calculator
from gpaw_mixers.verification.report import Verification
from gpaw_mixers.verification.verifying import confirmed


class Inspector:
    """The watch over a whole process. Its reports go to the standard error."""

    def __init__(self) -> None:
        self.seen: WeakSet[Any] = WeakSet()
        self.count = self.failures = 0
        after_each_run(self._inspect)

    def _inspect(self, source: Any) -> None:
        parts = Parts.of(source)
        if parts is None or not parts.loop.niter:
            return
        # The parameters outlive a new cell, which the ``DFT`` does not.
        key = parts.owner.params if parts.is_new else source
        cap = Criteria(parts.criteria).iteration_cap
        if key in self.seen or (cap is not None and parts.loop.niter >= cap):
            return
        self.seen.add(key)
        calc = as_calculator(source)
        try:
            report = confirmed(calc, foreseen_results(calc))
        except Exception as error:  # the script's own work must not be lost
            report = Verification((), 0, note=printable(f'verify failed: {error!r}'))
        self.count += 1
        self.failures += not report.ok
        if calc.world.rank == 0:
            print(f'(gpaw-mixers) {calc.atoms.get_chemical_formula()}: {report}',
                  file=sys.stderr, flush=True)

    def summary(self) -> str:
        if not self.count:
            return '(gpaw-mixers) --verify: the script has no exact result of GPAW'
        return (f'(gpaw-mixers) --verify: plain GPAW confirms '
                f'{self.count - self.failures} of {self.count} results')
