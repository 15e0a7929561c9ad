"""Run ours beside the defaults in a copy of GPAW with one edit, for each named edit."""

import json
import multiprocessing
import os
import re
import shutil
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import ase.calculators.calculator  # noqa: F401  (slow imports, which children share)
import ase.dft.bandgap  # noqa: F401
import scipy.signal  # noqa: F401

COPY = Path('copy/gpaw').resolve()
PW = {'mode': {'name': 'pw', 'ecut': 120}}
LCAO = {'mode': 'lcao', 'h': 0.35, 'basis': 'dzp'}
# By name: the parameters, the files, a pattern, and what replaces it
EDITS = {
    'version': (PW, '__init__.py', r"(?<=__version__ = ').*(?=')", '27.3.0'),
    'comment': (PW, 'new/scf.py', r'\Z', '# It changes nothing.\n'),
    'one atom': (PW | {'xc': 'RPBE'}, 'xc/gga.py', r'(rnablaY_nLv\[n)', r'1.5 * \1'),
    'batches': (PW | {'xc': 'PBE'}, 'new/pot_calc.py', r"(xc_correction\['e_xc'\])",
                r'1.1 * \1'),
    'centred forces': (PW, 'core/atom_centered_functions.py',
                       r'(_lfc.derivative\()(functions.data)', r'\g<1>1.02 * \2'),
    'stress': (PW, 'core/atom_centered_functions.py',
               r'(return )(self._lfc.stress_tensor)', r'\g<1>1.02 * \2'),
    'projectors': (PW, 'core/pwacf.py', r'return f_GI\n', 'return 1.001 * f_GI\n'),
    'orbital forces': (LCAO, 'new/ibzwfs.py', r'(\+= )(wfs.force_contribution)',
                       r'\g<1>1.1 * \2'),
    'basis': (LCAO, 'lfc.py', r'return as_xp\(Vt_xMM', 'return as_xp(1.01 * Vt_xMM'),
    '_P_ani': (PW, '**/*.py', r'\b_P_ani\b', '_P_renamed'),
    'vbar_ag': (PW, 'new/**/*.py', r'\bvbar_ag\b', 'vbar_renamed'),
    'niter': (PW, 'new/scf.py', r'self\.update_density_and_potential', 'self.updates')}


@contextmanager
def edited(files, pattern, replacement):
    texts = {path: text for path in COPY.glob(files)
             if re.search(pattern, text := path.read_text('utf-8'))}
    assert texts, pattern
    times = {path: path.stat().st_mtime_ns for path in texts}
    for path, text in texts.items():
        path.write_text(re.sub(pattern, replacement, text), 'utf-8')
    yield
    for path, text in texts.items():
        path.write_text(text, 'utf-8')
        os.utime(path, ns=2 * (times[path],))  # its copied bytecode is valid again


def run(parameters, ours):
    """From a perfect crystal, whose forces show nothing, to a distorted one."""
    import quick_gpaw  # noqa: F401
    from ase.build import bulk
    from gpaw import GPAW

    import gpaw_mixers as gm

    atoms = bulk('SiC', 'zincblende', 4.4)
    solvers = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()} if ours else {}
    atoms.calc = GPAW(**parameters, **solvers, symmetry='off', txt='log')
    try:
        atoms.get_forces()
    except RuntimeError as error:
        return {'error': str(error)}
    atoms.positions[0] += [0.1, 0.05, 0]
    found = {'energy': atoms.get_potential_energy(),
             'forces': atoms.get_forces().ravel().tolist(),
             'stress': [] if 'h' in parameters else atoms.get_stress().tolist()}
    atoms.calc.log.fd.flush()
    checks = ours and atoms.calc.dft.scf_loop.loop_state.checks
    said = re.findall('GPAW does its own (.*?):', Path('log').read_text())
    return found | {'said': said, 'compared': ours and len(checks.verdicts)}


def both(parameters):
    return [run(parameters, ours) for ours in (True, False)]


assert 'gpaw' not in sys.modules
sys.dont_write_bytecode = True
shutil.copytree(Path(find_spec('gpaw').origin).parent, COPY,
                ignore=shutil.ignore_patterns('test'))
sys.path.insert(0, str(COPY.parent))
result = {}
for name in sys.argv[1:]:
    with edited(*EDITS[name][1:]), multiprocessing.get_context('fork').Pool(1) as pool:
        result[name] = pool.apply(both, EDITS[name][:1])
Path('result.json').write_text(json.dumps(result))
