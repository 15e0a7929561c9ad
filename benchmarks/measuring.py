"""Time and memory of the parts of a real GPAW run."""

import contextlib
import time
from collections import Counter
from unittest.mock import patch

import numpy as np
from gpaw import GPAW, KohnShamConvergenceError


def held_bytes(mixer, shared):
    """The arrays that a mixer keeps, leaving out those reached from ``shared``."""
    seen = set()

    def walk(thing):
        if id(thing) in seen or isinstance(thing, type):
            return 0
        seen.add(id(thing))
        if isinstance(thing, np.ndarray):
            return thing.nbytes if thing.base is None else walk(thing.base)
        if isinstance(thing, dict):
            return sum(map(walk, thing.values()))
        if isinstance(thing, list | tuple):
            return sum(map(walk, thing))
        if type(thing).__module__.startswith(('gpaw', 'scipy.sparse')):
            return walk(getattr(thing, '__dict__', None))
        return 0

    walk(shared)
    return walk(mixer)


def profile(atoms, mixer, **parameters):
    """Return the mixer's share of the SCF time, the bytes held, and its steps."""
    calc = GPAW(mixer=mixer, txt=None, **parameters)
    calc.create_new_calculation(atoms)
    dft = calc.dft
    runtime = dft.scf_loop.mixer
    mix, spent = runtime.mix, []

    def timed(density):
        dft.comm.barrier()
        start = time.perf_counter()
        error = mix(density)
        spent.append(time.perf_counter() - start)
        return error

    runtime.mix = timed
    start = time.perf_counter()
    with contextlib.suppress(KohnShamConvergenceError):
        dft.converge()
    share = sum(spent) / (time.perf_counter() - start)
    return share, held_bytes(runtime, [dft.setups, dft.density]), len(spent) - 1


def parts_of_run(atoms, parameters, clock=time.process_time):
    """Run to the forces. Return the seconds of each part, and the calculator."""
    seconds = Counter()

    @contextlib.contextmanager
    def charged_to(part):
        start = clock()
        yield
        seconds[part] += clock() - start

    calc = GPAW(txt=None, **parameters)
    with charged_to('set-up'):
        calc.create_new_calculation(atoms)
    dft = calc.dft
    parts = {'mixer': (dft.scf_loop.mixer, 'mix'),
             'eigensolver': (dft.scf_loop.eigensolver, 'iterate'),
             'potential': (dft.pot_calc, 'calculate'),
             'density': (dft.density, 'update')}
    with contextlib.ExitStack() as patches:
        for part, (owner, name) in parts.items():
            timed = charged_to(part)(getattr(type(owner), name))
            patches.enter_context(patch.object(type(owner), name, timed))
        with charged_to('rest of the loop'):
            dft.converge()
    seconds['rest of the loop'] -= sum(seconds[part] for part in parts)
    with charged_to('forces'):
        dft.calculate_forces()
    return dict(seconds), calc
