"""The settings that all mixers share."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from gpaw_mixers.linalg.history import History
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixers import preconditioners
from gpaw_mixers.mixers.gpaw_mixer import Interface
from gpaw_mixers.mixers.preconditioners import Preconditioner
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.tuning import MixerTuning
from gpaw_mixers.support import storage
from gpaw_mixers.support.settings import (Settings, count, number, one_of, optional,
                                          positive, setting)

SPIN_MODES = ('transform', 'together', 'separate', 'channels', 'sum', 'sum2')


@dataclass(frozen=True, repr=False)
class Mixer(Settings, Interface):
    """The base of all mixers. A subclass adds settings and ``method``.

    A mixer is immutable, so that any number of calculators can share it. It compares,
    hashes, pickles and prints by its settings.

    Args:
        history: The steps remembered. A paper's m densities are m - 1 steps.
        preconditioner: ``LDOS()``, ``ThomasFermi()``, ``Kerker()`` or ``Resta()``, by
            object or by name, or None.
        metric: How residuals are weighed: 'long-wave' or 'plain'. Both include the
            compensation charges.
        metric_weight: In hartree. 'long-wave' weighs a charge wave by
            (metric_weight + G²/2) / (0.015 + G²/2), tapered to 1 between G = 2 and 4
            per bohr.
        spin: How the spins are mixed: 'transform', 'together', 'separate', 'channels',
            'sum' or 'sum2'.
        charge_weight: A factor on the charge's inner products.
        magnetic_weight: A factor on the magnetisation's inner products.
        magnetic_step: The magnetisation's own ``beta``, or ``sigma`` if there is one.
        magnetic_history: Its own history, with ``spin='separate'``.
        quantity: What is mixed: 'density' or 'potential'.
        xc_step: With potentials, the exchange-correlation potential's own step.

    Examples:
        >>> mixer = Pulay(spin='separate', magnetic_step=0.5)
        >>> from_json(mixer.to_json()) == mixer
        True
    """

    history: int = setting(10, count)
    _: KW_ONLY
    preconditioner: Preconditioner | None = setting(
        None, optional(preconditioners.preconditioner))
    metric: str = setting('long-wave', one_of('long-wave', 'plain'))
    metric_weight: float = setting(20.0, number(1.0, closed=True))
    spin: str = setting('transform', one_of(*SPIN_MODES))
    charge_weight: float = setting(1.0, positive)
    magnetic_weight: float = setting(1.0, positive)
    magnetic_step: float | None = setting(None, optional(positive))
    magnetic_history: int | None = setting(None, optional(count))
    quantity: str = setting('density', one_of('density', 'potential'))
    xc_step: float | None = setting(None, optional(positive))

    _vectors_per_pair: ClassVar[int] = 2
    _tuning: ClassVar[MixerTuning] = MixerTuning()

    def __post_init__(self) -> None:
        super().__post_init__()
        conflicts = {
            "metric_weight needs metric='long-wave'":
                self.metric == 'plain' and self.metric_weight != Mixer.metric_weight,
            "magnetic_history needs spin='separate'":
                self.magnetic_history and self.spin != 'separate',
            "xc_step needs quantity='potential'":
                self.xc_step and self.quantity != 'potential',
            "quantity='potential' needs spin='transform'":
                self.quantity == 'potential' and self.spin != 'transform',
            'charge_weight, magnetic_weight and magnetic_step need '
            "spin='transform' or spin='separate'":
                self.spin not in ('transform', 'separate') and (
                    self.magnetic_step or self.charge_weight != 1
                    or self.magnetic_weight != 1)}
        for message, conflict in conflicts.items():
            if conflict:
                raise ValueError(f'{type(self).__name__}: {message}')

    def method(self, history: History) -> Method:
        """Return the ``Method`` for one run.

        Args:
            history: An empty one, for the method to work on.
        """
        raise NotImplementedError

    def _method_for_any_map(self, history: History) -> Method:
        return self.method(history)

    def to_json(self) -> str:
        """All settings as versioned JSON, for ``from_json``."""
        return storage.encode('mixer', _as_call(_as_dict(self)))

    def to_dict(self) -> dict[str, Any]:
        """All settings as a plain dictionary, for ``from_dict`` and ``json.dumps``."""
        return {**_as_dict(self), 'version': storage.VERSIONS['mixer']}

    @property
    def _plain_step(self) -> float | None:
        """The step that ``magnetic_step`` and ``xc_step`` stand in for."""
        owners = (self, *(kind for kind in type(self).__mro__ if kind is not Interface))
        named = any('beta' in vars(owner) for owner in owners)
        return float(self.beta) if named else None

    def _over_plain_step(self, name: str) -> float:
        if (step := getattr(self, name)) is None:
            return 1.0
        if self._plain_step is None:
            raise ValueError(
                f'{type(self).__name__}: {name} stands in for the linear mixing '
                'step, which must be a setting or an attribute called beta')
        return float(step / self._plain_step)

    def _plan(self) -> Plan:
        lines = [f'gpaw-mixers: {self!r}',
                 *(f'{name}: {value}' for name, value in self._values().items()
                   if value is not None)]
        return Plan(
            name=repr(self), description='\n  '.join(lines), method=self.method,
            tuning=self._tuning, history=self.history,
            magnetic_history=self.magnetic_history or self.history,
            vectors_per_pair=self._vectors_per_pair,
            screening=self.preconditioner._start if self.preconditioner else None,
            metric_weight=self.metric_weight if self.metric == 'long-wave' else None,
            spin=self.spin, quantity=self.quantity, charge_weight=self.charge_weight,
            magnetic_weight=self.magnetic_weight,
            magnetic_scale=self._over_plain_step('magnetic_step'),
            xc_scale=self._over_plain_step('xc_step'))


def _as_dict(settings: Settings) -> dict[str, Any]:
    return {'name': type(settings).__name__, **{
        name: _as_dict(value) if isinstance(value, Settings) else value
        for name, value in settings._values().items()}}


def _as_call(values: dict[str, Any]) -> dict[str, Any]:
    """The JSON format keeps the class apart from its settings."""
    return {'class': values.pop('name'), 'settings': {
        key: _as_call(value) if isinstance(value, dict) else value
        for key, value in values.items()}}
