"""Restart a calculator, and ask it or its log how a run went."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ase import Atoms

from gpaw_mixers.diagnostics.diagnosing import diagnose_runs, read_traces
from gpaw_mixers.diagnostics.gpaw_recording import last_record
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.mixers.replacing import OURS, replaceable
from gpaw_mixers.restarting.gpaw_file import reopen, stored_parameters
from gpaw_mixers.support.reading import PathLike


def restart(filename: PathLike, mixer: Mixer | str | Mapping[str, Any] | None = None,
            **kwargs: Any) -> tuple[Atoms, Any]:
    """Read a .gpw file and return (atoms, calc), with ``Auto()`` and ``Adaptive()``.

    The stored results stay valid until the atoms or the parameters change; the mixer,
    the eigensolver and ``maxiter`` do not count. A new run starts from the file's
    density.

    Args:
        filename: The file, which any mixer may have made.
        mixer: Another mixer, or its name.
        kwargs: Any of GPAW's parameters, in place of the file's; None gives GPAW's
            default. Criteria that ``convergence`` does not name stay as they are.
    """
    if not isinstance(mixer, Mixer | str | Mapping | None):
        raise TypeError('restart: mixer must be a mixer such as Auto(), or a name such '
                        f"as 'auto', not {mixer!r}")
    given = {key: value for key, value in {'mixer': mixer, **kwargs}.items()
             if value is not None or key not in OURS}
    stored = stored_parameters(filename)
    defaults = {key: OURS[key] for key in replaceable(stored | given)}
    return reopen(filename, with_ours(given), with_ours(defaults))


def get_trace(calc: Any) -> Trace:
    """Return the trace of the last SCF run, converged or not.

    Args:
        calc: A calculator with one of our mixers, its atoms, or a ``gpaw.dft.DFT``.
    """
    return Trace(**vars(last_record(calc.calc if isinstance(calc, Atoms) else calc)))


def diagnose(source: Any, run: int | None = None) -> Diagnosis[Trace]:
    """Say what went wrong in an SCF run, and what to change.

    The result prints as text. It has ``causes``, ``failed``, ``note``, ``trace`` and
    ``findings``, each with ``cause``, ``evidence``, ``advice``, ``paste`` and
    ``certain``.

    Args:
        source: A calculator with one of our mixers, a trace, or the path of a saved
            trace or of any GPAW text log.
        run: Which of a log's SCF runs, from one. Without it, the last that went wrong.
    """
    if isinstance(source, str | os.PathLike):
        return diagnose_runs(read_traces(Path(source)), run)
    trace = source if isinstance(source, Trace) else get_trace(source)
    return diagnose_runs([trace], run)
