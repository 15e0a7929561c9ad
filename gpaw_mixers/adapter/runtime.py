"""The state of one mixer in one calculator."""

from typing import TYPE_CHECKING

import numpy as np
from ase.units import Bohr

from gpaw_mixers.adapter.extrapolation import Extrapolation
from gpaw_mixers.adapter.guard import make_physical
from gpaw_mixers.adapter.host import Host
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.adapter.measure import Meter
from gpaw_mixers.adapter.potential import PotentialScheme, require_supported
from gpaw_mixers.adapter.preconditioners import Screening
from gpaw_mixers.adapter.schemes import DensityScheme
from gpaw_mixers.core.method import Hints
from gpaw_mixers.core.space import Array
from gpaw_mixers.diagnostics.trace import Trace

if TYPE_CHECKING:
    from gpaw_mixers.mixers.base import Mixer


class Runtime:
    layout: Layout

    def __init__(self, mixer: 'Mixer') -> None:
        self.mixer = mixer
        self.description = mixer._description
        self.trace = Trace(repr(mixer))
        self.extrapolation = Extrapolation() if mixer._extrapolates else None
        self.input: Array | None = None
        self.scheme: DensityScheme | PotentialScheme | None = None
        self.screening: Screening | None = None

    def place(self, layout: Layout) -> None:
        """Take up a geometry."""
        self.mixer._require_memory(layout.ranks)
        self.reset()
        if self.extrapolation is not None:
            self.extrapolation.leave_geometry()
        self.layout = layout
        self.meter = Meter(layout)

    def reset(self) -> None:
        self.input = self.scheme = self.screening = None

    def extrapolate(self, host: Host) -> None:
        """Replace GPAW's first density for this geometry with a better one."""
        if self.extrapolation is not None:
            self.extrapolation.improve(self.layout, host)

    def mix(self, host: Host) -> float:
        """Write the next input to the host; return the output's true residual."""
        layout = self.layout
        output = layout.pack(*host.read())
        if self.input is None:
            self._begin(host, output)
            return np.inf

        residual = output - self.input
        error, step = self.meter.measure(host, output, residual)
        electrons = host.electrons or 1.0
        self.trace.steps.append(step)
        self.trace.lacks_bands = (len(self.trace) > 2
                                  and host.eigensolver_error == np.inf)
        scheme = self.scheme = self.scheme or self._new_scheme()
        if self.screening is not None:
            self.screening.update(host, output, error / electrons)
        for method in scheme.methods:
            method.hints = Hints(electrons, host.finite_eigensolver_error(),
                                 error / electrons, step.magnetic or 0.0)

        proposal = scheme.step(self.input, residual, host)
        step.add_history(scheme.methods)
        if make_physical(layout, proposal, self.input, output, electrons):
            step.events.append('kept the density positive')
        self.input = proposal
        host.write(*layout.unpack(proposal))

        error = max(error, scheme.finish(host))
        step.residual = error / electrons
        if self.extrapolation is not None:
            self.extrapolation.follow(layout, host, proposal, step.residual)
        return error

    def _begin(self, host: Host, density: Array) -> None:
        layout = self.layout
        if self.mixer.quantity == 'potential':
            require_supported(host)
        if self.mixer.spin == 'channels' and layout.components == 4:
            raise ValueError("spin='channels' needs collinear spins: "
                             "use spin='transform' or spin='separate'")
        moments = self.meter.moments(density)
        self.trace = Trace(
            repr(self.mixer), k_points=host.k_points,
            # Through a relaxation, the order to keep is that of its start.
            initial_moments=self.trace.initial_moments or moments,
            cell_length=float(Bohr * np.linalg.norm(layout.box.cell, axis=1).max()))
        self.input = density

    def _new_scheme(self) -> DensityScheme | PotentialScheme:
        if self.mixer.preconditioner is not None:
            self.screening = self.mixer.preconditioner._start(self.layout)
        kind = PotentialScheme if self.mixer.quantity == 'potential' else DensityScheme
        return kind(self.mixer, self.layout, self.screening)
