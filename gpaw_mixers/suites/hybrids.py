"""Hybrid functionals in pw mode. Nothing may be tuned on these systems."""

from dataclasses import replace

from ase.build import bulk, molecule

from gpaw_mixers.suites.building import Suite, plane_waves, shaken

COLD = 0.01  # eV of smearing, for systems with a gap

HYBRIDS: Suite = {
    'diamond_hse': lambda: plane_waves(bulk('C'), 400, kpts=(4, 4, 4), xc='HSE06',
                                       smearing=COLD),
    'gan_hse': lambda: plane_waves(shaken(bulk('GaN', 'zincblende', 4.5), 0.02), 350,
                                   kpts=(3, 3, 2), xc='HSE06', smearing=COLD),
    'lif_pbe0': lambda: plane_waves(bulk('LiF', 'rocksalt', 4.03), 450, kpts=(3, 3, 3),
                                    xc='PBE0', smearing=COLD),
    'magnesium_hse': lambda: plane_waves(bulk('Mg'), 300, kpts=(3, 3, 2), xc='HSE06'),
    'mns_hse': lambda: plane_waves(bulk('MnS', 'rocksalt', 5.22), 350, kpts=(2, 2, 2),
                                   xc='HSE06', moments=[5, 0], smearing=0.05),
    'acetone_pbe0': lambda: plane_waves(shaken(molecule('CH3COCH3', vacuum=2.5), 0.01),
                                        350, xc='PBE0', smearing=COLD),
    'relax_alp_hse': lambda: replace(plane_waves(
        shaken(bulk('AlP', 'zincblende', 5.46), 0.05), 250, kpts=(3, 2, 2), xc='HSE06',
        smearing=COLD, symmetry={'point_group': False}), ionic_steps=3),
}
