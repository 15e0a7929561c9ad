"""Write the verdict into GPAW's log when a run fails, or remarks on its state."""

from typing import Any

from gpaw_mixers.adapter.callers import called_by, calling_object, gpaw_callers
from gpaw_mixers.adapter.recording import last_record
from gpaw_mixers.diagnostics.remarks import remarks
from gpaw_mixers.diagnostics.verdict import judge


def log_verdict(calculation: Any) -> None:
    record = last_record(calculation)
    record.converged = False
    for line in str(judge(record)).splitlines():
        calculation.log(f'(gpaw-mixers) {line}')
    calculation.log.fd.flush()


def log_ending(calculation: Any) -> None:
    """For a run that GPAW calls converged."""
    record = last_record(calculation)
    if not record.converged:
        log_verdict(calculation)
        return
    for remark in remarks(record):
        calculation.log(f'(gpaw-mixers) {remark}')


class LastLine:
    """It stands in for a log's file until the last iteration's line is out.

    The new calculator raises its error next, and calls no mixer before that.
    """

    def __init__(self, log: Any) -> None:
        self.log, self.file = log, log.fd

    @classmethod
    def watch(cls, log: Any) -> None:
        if hasattr(log, 'fd') and not isinstance(log.fd, cls):
            log.fd = cls(log)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)

    def flush(self) -> None:
        self.file.flush()
        if not called_by('write_iteration'):
            return
        loop = next((each for each in gpaw_callers() if 'maxiter' in each), {})
        if loop.get('converged', True):
            self.log.fd = self.file
        elif loop['self'].niter == loop['maxiter']:
            self.log.fd = self.file
            if (dft := calling_object('density', 'scf_loop')) is not None:
                log_verdict(dft)
