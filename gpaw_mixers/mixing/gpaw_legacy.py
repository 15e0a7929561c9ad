"""The mixer that GPAW's legacy calculator drives."""

import math
from typing import Any

from gpaw_mixers.diagnostics.gpaw_recording import log_ending
from gpaw_mixers.hybrids.gpaw_holes import unshare_legacy_holes
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.gpaw_legacy_host import LegacyHost
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.sequence import RunSequence
from gpaw_mixers.seam.extending import extend
from gpaw_mixers.seam.fermi_level import GuardedLegacyLevels
from gpaw_mixers.seam.legacy import LegacyLoop
from gpaw_mixers.seam.types import LegacyCalculator
from gpaw_mixers.support.scales import FLOOR


class LegacyMixer:
    """A base mixer, in the legacy calculator's terms."""

    beta = nmaxold = weight = sigma = 0  # GPAW only logs these

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sequence: RunSequence | None = None
        self.attached = False

    def initialize_metric(self, gd: Any) -> None:
        self.sequence = None

    def reset(self) -> None:
        if self.sequence is not None:
            self.sequence.reset()

    def estimate_memory(self, mem: Any, gd: Any) -> None:
        mem.subnode('history', 2 * self.plan.history * gd.bytecount())

    def mix_density(self, nt_sG: Array, D_asp: Any, g_ss: Any = None) -> float:
        if (loop := LegacyLoop.calling()) is None:
            self.reset()
            return math.inf
        calc, host = loop.calc, LegacyHost(loop.calc, nt_sG)
        if not self.attached:
            self.attached = True
            calc.attach(self._after_convergence, 0, calc)
        if self.sequence is None:
            self.sequence = RunSequence(self.plan, host.geometry())
        elif (self.sequence.layout.geometry.positions != calc.spos_ac).any():
            self.sequence.place(host.geometry())
            self.sequence.improve_start(host)
        is_output = self.sequence.run is not None
        error = self.sequence.mix(host)
        extend(calc.wfs, GuardedLegacyLevels,
               is_guarded=not error < FLOOR * calc.wfs.nvalence)
        if is_output and self.plan.follows_orbitals and host.observation.exact_exchange:
            unshare_legacy_holes(loop.state, calc.wfs)
        loop.state.ending.converged = False if loop.exhausted else None
        if loop.exhausted:
            log_ending(calc)
        return error

    def _after_convergence(self, calc: LegacyCalculator) -> None:
        if self in calc.density.mixer.basemixers:  # the user may have set another
            loop = LegacyLoop(calc)
            loop.state.ending.converged = not loop.criteria.cut_short(loop.context)
            log_ending(calc)


class LegacyBackend:
    """A stand-in for the class of a base mixer."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.name = plan.description + '\n  (the numbers below do not apply to it)'

    def __call__(self, *arguments: Any, **keywords: Any) -> LegacyMixer:
        return LegacyMixer(self.plan)
