"""The mixer that GPAW's legacy calculator drives."""

from typing import Any

from gpaw_mixers.adapter.callers import called_by
from gpaw_mixers.adapter.criteria import is_cut_short, legacy_context
from gpaw_mixers.adapter.last_words import log_ending, log_verdict
from gpaw_mixers.adapter.legacy_host import LegacyHost
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.sequence import RunSequence


class LegacyMixer:
    """A base mixer, in the legacy calculator's terms."""

    beta = nmaxold = weight = sigma = 0  # GPAW only logs these

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sequence: RunSequence | None = None
        self.attached = self.cut_short = False

    def initialize_metric(self, gd: Any) -> None:
        self.sequence = None

    def reset(self) -> None:
        if self.sequence is not None:
            self.sequence.reset()

    def estimate_memory(self, mem: Any, gd: Any) -> None:
        mem.subnode('history', 2 * self.plan.history * gd.bytecount())

    def mix_density(self, nt_sG: Array, D_asp: Any, g_ss: Any = None) -> float:
        host = LegacyHost(nt_sG)
        if not self.attached:
            self.attached = True
            host.calc.attach(self._converge, 0, host.calc)
        if self.sequence is None:
            self.sequence = RunSequence(self.plan, host.geometry())
        elif (self.sequence.layout.geometry.positions != host.calc.spos_ac).any():
            self.sequence.place(host.geometry())
            self.sequence.improve_start(host)
        error = self.sequence.mix(host)
        # It mixes once more after its last iteration.
        if host.calc.scf.niter == host.calc.scf.maxiter and called_by('irun'):
            log_verdict(host.calc)
        return error

    def _converge(self, calc: Any) -> None:
        if self in calc.density.mixer.basemixers:  # the user may have set another
            self.cut_short = is_cut_short(calc.scf.criteria, legacy_context(calc))
            log_ending(calc)


class LegacyBackend:
    """Stands where GPAW expects the class of a base mixer."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.name = plan.description + '\n  (the numbers below do not apply to it)'

    def __call__(self, *arguments: Any, **keywords: Any) -> LegacyMixer:
        return LegacyMixer(self.plan)
