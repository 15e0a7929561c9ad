"""GPAW's classes, for mypy. It then finds a name that a new GPAW has dropped.

At run time each is ``object``, so we load with any GPAW or with none. They serve in
annotations and as the bases of an ``Extension``, and never in ``isinstance``.
"""

# ruff: noqa: F401
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpaw.convergence_criteria import Criterion
    from gpaw.core import PWArray, PWDesc, UGArray, UGDesc
    from gpaw.core.atom_arrays import AtomArrays, AtomDistribution
    from gpaw.core.pwacf import PWAtomCenteredFunctions
    from gpaw.dft import Parameters
    from gpaw.extensions.electrochemistry.potentiostat import Potentiostat
    from gpaw.lfc import BasisFunctions
    from gpaw.mixer.base import BaseMixer
    from gpaw.mpi import MPIComm
    from gpaw.new.ase_interface import ASECalculator
    from gpaw.new.brillouin import IBZ
    from gpaw.new.builder import DFTComponentsBuilder
    from gpaw.new.calculation import DFT
    from gpaw.new.density import Density
    from gpaw.new.eigensolver import Eigensolver
    from gpaw.new.energies import DFTEnergies
    from gpaw.new.hamiltonian import Hamiltonian
    from gpaw.new.ibzwfs import IBZWaveFunctions
    from gpaw.new.lcao.eigensolver import LCAOEigensolver
    from gpaw.new.lcao.wave_functions import LCAOWaveFunctions
    from gpaw.new.pot_calc import PotentialCalculator
    from gpaw.new.potential import Potential
    from gpaw.new.pw.builder import PWDFTComponentsBuilder
    from gpaw.new.pw.hybrids import PWHybridHamiltonian
    from gpaw.new.pw.pot_calc import PlaneWavePotentialCalculator
    from gpaw.new.pwfd.wave_functions import PWFDWaveFunctions
    from gpaw.new.scf import SCFContext, SCFLoop
    from gpaw.new.symmetry import Symmetries
    from gpaw.new.xc import Functional
    from gpaw.old.calculator import GPAW as LegacyCalculator
    from gpaw.old.wavefunctions.base import WaveFunctions as LegacyWaveFunctions
    from gpaw.poisson import FDPoissonSolver
    from gpaw.setup import Setup, Setups
    from gpaw.solvation.dipole_layer import _PWLayer as DipoleLayer
    from gpaw.solvation.poisson import PWSolvationPoissonSolver, WeightedFDPoissonSolver
    from gpaw.spline import Spline
    from gpaw.xc.vdw import FFTVDWFunctional
    from typing_extensions import override
else:
    def override(method):
        method.__override__ = True
        return method

    def __getattr__(name):
        if name.startswith('__'):
            raise AttributeError(name)
        return object
