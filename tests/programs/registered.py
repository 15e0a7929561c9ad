"""After ``register``, which lasts for the process. Any failure is an exception."""

import ase.io
import quick_gpaw  # noqa: F401
import small_systems as systems
from gpaw import GPAW, dft
from small_systems import converge

import gpaw_mixers as gm


def in_use(atoms):
    atoms.get_potential_energy()
    try:
        trace = gm.get_trace(atoms)
    except ValueError:
        return "GPAW's"
    return trace.mixer + ' adaptive' * (trace.eigensolver['name'] == 'adaptive')


def chosen(mixer=None, **parameters):
    return in_use(converge(systems.h2(**parameters), mixer))


assert gm.Auto and not hasattr(dft.Parameters.__init__, '__wrapped__')
plain = gm.compare(systems.h2()[0], 'default', **systems.h2()[1])[0]

gm.register()
assert chosen() == chosen('pulay') == "GPAW's"
assert chosen('auto', eigensolver='adaptive') == 'Auto() adaptive'
for legacy in (False, True):
    assert chosen({'name': 'broyden2', 'beta': 0.5},
                  legacy_gpaw=legacy) == repr(gm.Broyden2(beta=0.5))
unmixed = GPAW(mode='fd', mixer={'name': 'dummy'}, legacy_gpaw=True, txt=None)
assert unmixed.parameters['mixer'] == {'name': 'dummy'}
atoms = converge(systems.h2(), gm.Auto(history=7), eigensolver=gm.Adaptive())
atoms.write('a.traj')
atoms.calc.write('a.gpw')
atoms.calc = GPAW(**ase.io.read('a.traj').calc.parameters, txt=None)
assert in_use(atoms) == 'Auto(history=7) adaptive'

gm.register(default=True)
gm.register()
assert chosen() == 'Auto() adaptive'
assert chosen(eigensolver='cg') == chosen(eigensolver='default') == 'Auto()'
assert chosen('default') == chosen({'beta': 0.2}) == "GPAW's"
atoms.calc = GPAW(mode='fd', h=0.3, eigensolver='default', txt=None).new(txt=None)
assert in_use(atoms) == 'Auto()'
atoms = GPAW('a.gpw').get_atoms()
atoms.set_distance(0, 1, 0.8)
assert in_use(atoms) == 'Auto() adaptive'
(default,) = gm.compare(systems.h2()[0], 'default', **systems.h2()[1])
assert default.residuals == plain.residuals
