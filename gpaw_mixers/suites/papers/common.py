"""What the reproductions share."""

from dataclasses import replace
from typing import Any

from gpaw_mixers.comparison.job import Job, JobResult, System
from gpaw_mixers.comparison.results import state_difference
from gpaw_mixers.mixers.auto import Auto

TODAY = {'GPAW default': {}, 'Auto': Auto()}


def jobs_for(name: str, system: System, mixers: dict[str, Any],
             **parameters: Any) -> list[Job]:
    system = replace(system, parameters=system.parameters | parameters)
    return [Job(name, system, label, mixer) for label, mixer in mixers.items()]


def count(run: JobResult, reference: JobResult | None = None,
          paper: object = None) -> str:
    """Our count, its state if not the reference's, and the paper's count."""
    text = f'{run.iterations:g}' if run.converged else run.message or 'fails'
    if reference is not None and (state := state_difference(run, reference)):
        text += f', {state}'
    return text if paper is None else f'{text} ({paper})'
