"""The mixer's own step: a screened one, from its history."""

from dataclasses import replace

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.spectrum import NOISY_LIMIT
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixing.density_scheme import DensityScheme
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.potential_scheme import PotentialScheme
from gpaw_mixers.screening.base import Report, Screening
from gpaw_mixers.system.iteration import Iteration
from gpaw_mixers.system.layout import Layout


class HistoryStep:
    """The innermost ``Stepper`` of a run."""

    def __init__(self, plan: Plan, layout: Layout, report: Report) -> None:
        self.plan, self.layout, self.report = plan, layout, report
        self.scheme: DensityScheme | PotentialScheme | None = None
        self.screening: Screening | None = None

    @property
    def methods(self) -> list[Method]:
        return self.scheme.methods if self.scheme else []

    def forget(self) -> None:
        self.scheme = self.screening = None

    def __call__(self, now: Iteration) -> Array:
        scheme = self.scheme = self.scheme or self._new_scheme(now)
        if self.screening is not None:
            self.screening.update(now.host, now.output, now.per_electron)
        for method in scheme.methods:
            method.hints = replace(now.hints, electrons=now.electrons,
                                   residual=now.per_electron,
                                   magnetic_residual=now.magnetic / now.electrons)
        proposal = scheme.step(now.input, now.residual, now.host)
        now.step.add_history(scheme.methods, NOISY_LIMIT)
        if self.screening is not None:
            self.screening.release()
            if scheme.methods[0].overshot:
                self.screening.fade()
        return proposal

    def _new_scheme(self, now: Iteration) -> DensityScheme | PotentialScheme:
        plan = self.plan
        if plan.screening:
            self.screening = now.screening(
                plan.screening(self.layout, self.report, plan.tuning.screening))
        if plan.quantity == 'potential':
            return PotentialScheme(plan, self.layout, self.screening)
        return DensityScheme(plan, self.layout, self.screening, now.host)
