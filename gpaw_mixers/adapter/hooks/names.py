"""Every name of GPAW's internals that we rely on, and the check that it is still there.

A name whose loss could pass in silence is in ``RELIANCES``: one that we try for, set,
intercept, or look for among our callers. Each part of the package checks its own when
it is first used, whatever the version of GPAW. The rest are in ``READ``.
"""

import inspect
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

SUPPORTED = '25.7, 26.7 and 26.11'


@dataclass(frozen=True)
class Reliance:
    """Some names of one owner, and what they are for."""

    owner: str  # 'module', 'module:Class' or 'module:Class.method', within gpaw
    names: str  # its attributes, methods, variables or constants
    loss: str   # what goes without any of them
    fatal: bool = False  # we raise an error, and do not go on with a warning
    since: tuple[int, int] = (25, 7)
    in_order: bool = False  # they are the function's first arguments


def _for(loss: str, names: dict[str, str], **options: Any) -> list[Reliance]:
    return [Reliance(owner, names[owner], loss, **options) for owner in names]


LOOP = 'we cannot follow the SCF loop'
HANDOVER = "GPAW's default eigensolver takes over from Adaptive()"
NOISE = "the history is not weighed by the eigensolver's error"
FERMI = 'we cannot guard the search for the Fermi level'
TWIN = 'verify cannot hand a state to plain GPAW'
NEW, LATEST = (26, 7), (26, 11)
ITERATE = 'new.scf:SCFLoop.iterate'

RELIANCES = {
    'new calculator': [*_for(LOOP, {
        ITERATE: 'ibzwfs pot_calc density potential energies maxiter log dens_error '
        'postprocess',
        'new.scf:SCFLoop': 'niter convergence mixer eigensolver occ_calc '
        'update_density_and_potential',
        'new.builder:DFTComponentsBuilder':
        'params communicators create_potential_calculator',
        'new.calculation:DFT': 'scf_loop density', 'new.logger:Logger': 'fd',
        'new.density:Density': 'nt_sR D_asii', 'new.eigensolver:Eigensolver': 'iterate',
        'new.wave_functions:WaveFunctions': '_occ_n', 'mpi:SerialCommunicator': 'rank',
        'new.hamiltonian:Hamiltonian': 'band_local',
        'new.pot_calc:PotentialCalculator': 'calculate'}, fatal=True),
        *_for("we cannot tell where a loop's first states come from", {
            'dft:Parameters': 'create_dft_calculation_components',
            'new.calculation:DFT': 'change change_mode'}, fatal=True, since=LATEST),
        *_for('files and calc.new() cannot keep our settings', {
            'new.ase_interface:ASECalculator': 'hooks iconverge',
            'new.gpw': 'write_gpw'}, fatal=True),
        Reliance(ITERATE, 'wfs_error', NOISE),
        Reliance(ITERATE, 'ctx', 'the trace has no energies'),
        Reliance(ITERATE, 'converged write_iteration', 'a failure gets no verdict'),
        Reliance('new.ase_interface:ASECalculator', '_dft _atoms',
                 'a new cell starts without what earlier ones have taught'),
        Reliance('new.ibzwfs:IBZWaveFunctions', 'calculate_occs fermi_levels', FERMI),
        *_for("a verdict may misread the run's settings", {
            'convergence_criteria:Energy': 'tol n_old relative', 'dft:PPCG': 'name',
            'convergence_criteria:Forces': 'atol rtol', 'dft:Parameter': 'todict',
            'convergence_criteria:MinIter': 'n'}),
        *_for("a dipole layer and the Poisson solver's noise go unseen", {
            'new.poisson:PoissonSolverWrapper': 'solver',
            'new.pot_calc:PotentialCalculator': 'poisson_solver',
            'new.pw.poisson:DipoleLayerPWPoissonSolver': 'ps correction axis',
            'poisson:FDPoissonSolver': 'iterate2 solve_neutral eps'}),
        Reliance('dipole_correction:DipoleCorrection', 'poissonsolver c zero_vacuum',
                 'a dipole layer goes unseen', since=LATEST),
        Reliance('new.pwfd.ppcg:PPCG', 'breakout_tolerance',
                 "GPAW's eigensolver may lag, and dynamics drift", since=LATEST)],
    'legacy calculator': [
        Reliance('scf:SCFLoop', 'irun niter maxiter criteria', LOOP, fatal=True),
        *_for(LOOP, {
            'old.calculator:GPAW': 'scf wfs hamiltonian parameters set',
            'old.density:Density': 'calculate_normalized_charges_and_mix',
            'old.kpoint:KPoint': 'f_n', 'old.grid_descriptor:GridDescriptor': 'n_cp',
            'old.eigensolvers': 'get_eigensolver'}, fatal=True, since=NEW),
        Reliance('old.wavefunctions.base:WaveFunctions', 'calculate_occupation_numbers',
                 FERMI, since=NEW),
        Reliance('old.eigensolvers.eigensolver:Eigensolver', 'error', NOISE, since=NEW),
        Reliance('old.calculator:GPAW.set', 'kwargs',
                 'a solver under the wrong keyword gets no clear error', since=NEW),
        Reliance('xc.hybrid:HybridXCBase', 'hybrid', 'a hole may stay shared')],
    'eigensolver': [*_for(HANDOVER, {
        'new.wave_functions:WaveFunctions': '_P_ani eig_n spin',
        'new.lcao.ibzwfs:LCAOIBZWaveFunctions': '100.0',  # the level of random bands
        'new.pwfd.wave_functions:PWFDWaveFunctions': 'orthonormalized psit_nX',
        'new.ibzwfs:IBZWaveFunctions': 'move_wave_functions',
        'new.hamiltonian:Hamiltonian': 'update_wave_functions',
        'new.fd.hamiltonian:FDHamiltonian': 'kin',
        'fd_operators:FDOperator': 'offset_pc coef_p',
        'new.eigensolver': 'calculate_weights',
        'core.pwacf:PWLFC': 'expand eikR_a Y_GL',
        'core.atom_centered_functions:AtomCenteredFunctions': '_lfc _lazy_init',
        'setup:Setup': 'pseudo_partial_waves_j',
        'lfc:Sphere': 'G_wb A_wgm M_w sdisp_wc Mmax'}),
        Reliance('dft:PPCG.build', 'nbands wf_desc band_comm domain_band_comm '
                 'scalapack_parameters hamiltonian', HANDOVER, in_order=True)],
    'stand-ins': _for('GPAW does its own potential, start and forces', {
        'dft:Parameters': '_non_defaults dft_component_builder',
        'new.pwfd.builder:PWFDDFTComponentsBuilder': 'create_ibz_wave_functions',
        'new.pw.builder:PWDFTComponentsBuilder': 'create_hamiltonian_operator '
        'create_poisson_solver', 'core.plane_waves:PWDesc': 'minimal_uniform_grid',
        'core.uniform_grid:UGDesc': 'fft_plans',
        'core.atom_centered_functions:AtomCenteredFunctions':
        '_atomdist stress_contribution',
        'new.density:Density': 'update symmetrize nct_aX tauct_aX',
        'new.pw.pot_calc:PlaneWavePotentialCalculator': 'stress vbar_ag',
        'new.pot_calc:PotentialCalculator': 'calculate_without_orbitals',
        'new.pw.paw_poisson:SlowPAWPoissonSolver': 'ghat_aLh',
        'new.xc:Functional': 'calculate_paw_correction calculate_paw_corrections',
        'xc.vdw:FFTVDWFunctional': 'calculate_6d_integral',
        'lfc:BasisFunctions': 'calculate_potential_matrices construct_density '
        'calculate_force_contribution lcao_to_grid',
        'new.lcao.eigensolver:LCAOEigensolver': 'iterate1',
        'new.lcao.wave_functions:LCAOWaveFunctions': 'C_nM'}, since=LATEST),
    'following forces': _for('follow_forces cannot hold the SCF loop', {
        'new.ase_interface:ASECalculator.iconverge': 'need_wfs',
        'new.calculation:DFT': 'results _calculate_forces',
        'new.density:Density': 'update ked taut_sR',
        'new.potential:Potential': 'dH_asii',
        'new.xc:Functional': 'calculate_paw_correction calculate_paw_corrections',
        'new.pw.pot_calc:PlaneWavePotentialCalculator': '_reset force_contributions'},
        fatal=True, since=LATEST),
    'solvent': _for("the solvent's Poisson equation is slower", {
        'solvation.poisson:PWSolvationPoissonSolver':
        '_pcg _backend _warm_cache rhot0_g rtol energytol reduction ecorr',
        'solvation.dipole_layer:_Layer': '_solve_layer _vacuum_levels _scale',
        'solvation.dipole_layer:_FDLayer': 'vcorr_g'}, since=LATEST),
    'cavity': _for('a solvent that has served before may be lost', {
        'solvation.extension:SolvationExtension': 'cavity',
        'solvation.cavity:EffectivePotentialCavity': 'effective_potential',
        'solvation.cavity:Power12Potential': 'pos_aav'}, since=LATEST),
    'potentiostat': _for("GPAW's potentiostat sets the charge between runs", {
        'extensions.electrochemistry.potentiostat:Potentiostat':
        'excess_electrons attempts reruns always_adjust equilibrate '
        '_convergence_error_message',
        'extensions.electrochemistry.potentiostat:DirectOptimizer': 'slope regressed'},
        since=LATEST),
    'hybrids': [*_for(HANDOVER, {
        'new.pw.hybrids:PWHybridHamiltonian': '_apply2 mypsits coulomb exx_fraction '
        'nbzk exx_cc devc devv evv dekin apply_orbital_dependent',
        'new.pw.hybrids:Psit': 'ut_nR Q_aniL', 'fftw:FFTPlans': 'tmp_R tmp_Q',
        'new.pw.hamiltonian:PWHamiltonian': 'plan apply_local_potential apply_mgga',
        'new.ibzwfs:IBZWaveFunctions': 'zero_padded_iter',
        'convergence_criteria:Criterion': 'calc_last', ITERATE: 'converged_items'}),
        Reliance('new.pw.hybrids:PWHybridHamiltonian._apply2', 'psit2_nG P2_ani spin '
                 'Htpsit2_nG V2_ani f2_n', HANDOVER, in_order=True)],
    'potential mixing': [
        Reliance('new.energies:DFTEnergies', '_energies',
                 "quantity='potential' cannot correct the energy", fatal=True),
        Reliance('new.pot_calc:PotentialCalculator', 'distribute_density',
                 "quantity='potential' cannot find its ranks", True, LATEST)],
    'changing parameters': _for('restart and find_states cannot change a calculator', {
        'dft:Parameters': '_non_defaults dft_component_builder',
        'new.lcao.builder:LCAODFTComponentsBuilder': 'basis'}, fatal=True),
    'occupations': _for('restart cannot keep an excited state from falling', {
        'new.smearing:OccupationNumberCalculator': 'occ initialize_reference_orbitals'},
        fatal=True),
    'excitations': _for('we cannot tell if an excited state has collapsed', {
        'mom:OccupationsMOM': 'f_sn0 use_fixed_occupations'}, fatal=True),
    'twin': [
        *_for(TWIN, {
            'new.wave_functions:WaveFunctions': '_P_ani _occ_n eig_n',
            'new.pwfd.wave_functions:PWFDWaveFunctions': 'orthonormalized',
            'new.scf:SCFLoop': 'fix_fermi_level', 'mixer.base:BaseMixer': 'mix',
            'new.calculation:DFT': 'energies converge',
            'dft:Symmetry': 'rotations translations atommaps',
            'old.calculator:GPAW': 'create_symmetry set_positions symmetry',
            'old.density:Density': 'fixed', 'old.kpoint:KPoint': 'eps_n',
            'old.hamiltonian:Hamiltonian': 'dH_asp xc'}, fatal=True, since=NEW),
        *_for(TWIN, {'old.solvation.calculator:SolvationGPAW': 'stuff_for_hamiltonian',
                     'old.solvation.poisson:SolvationPoissonSolver': 'dielectric'},
              fatal=True, since=LATEST),
        *_for(TWIN, {
            'scf:SCFLoop': 'niter_fixdensity', 'mom:OccupationsMOM': 'numbers',
            'xc.hybrid:HybridXC': 'exx_s'}, fatal=True)],
    'register': _for('our defaults may miss a calculator, or go to a wrong one', {
        'new.gpw': 'read_gpw read_dft_state', 'dft': 'GPAW', 'dft:GPAW': 'filename',
        'dft:Mixer': 'from_param', 'atom.atompaw': 'AtomPAW', '': 'read_rc_file'})}

# We only read or call these, so Python itself says if one is gone.
READ = """
a1a2 A_Wgm add_to add_to_density alltoallv alphas apply_orbital_dependent_hamiltonian
asdict ASECalculator atom_centered_functions atom_indices atom_partition atommap_sa
attach B_pqL basemixers basis_functions_J bd beg_c block_diag_multiply bytecount bz
bz2bz_Ks C_aip calculate_atomic_density_matrices calculate_density
calculate_density_contribution calculate_density_matrix calculate_energy
calculate_magnetic_moments calculate_matrix calculate_spherical calculate_stress
cell_cv check_state collect collinear constant_potential construct_cubic_splines
create create_compensation_charges create_eigensolver create_mixer
create_occupation_number_calculator D_j dedtaut_sR default_parameters Delta_iiL
Delta_pL deltaH dens DFT dH_asii dhdx_g dims dist distributed dj_k dO_ii domain_comm
dr_g e_total_extrapolated e_xc0 ecut Eigensolver eikr ekin_G
electrostatic_potential_desc emiGR_Ga empty_atomic_matrix end_c energy_only eps0_R
eps_gradeps eps_n extensions f_Gs f_j f_sn fcorehole fftplan fine_grid
force_contribution from_data ft_sc G_plus_k_Gv gather gd get_angular_momentum_number
get_atoms get_cutoff get_eigenvalues get_k_point_weights get_npoints
get_number_of_spins get_occupation_numbers get_overlap_corrections
get_partial_waves_for_atomic_orbitals get_slice global_shape GPAW_NO_C_EXTENSION
GPAW_USE_GPUS gpu grand_output grid0 h_cv ham has_eigs has_occs has_wave_functions
hubbard_u ibzk_qc icell ifft indices_cG initialize initialize_more_things initialized
interpolate j_k k kd kpt_band_comm kpt_c kpt_comm kpt_u kptband_comm l l_aj l_j L_MM
l_s la lambd lb lmaxgaunt M1_a M2_a M_a M_W magmoms manytci map mask_r
max_potential_stepsize max_scalar min_scalar minimal_uniform_grid Minv Mstart Mstop
my_indices my_row_range myeig_n myocc_n myshape mysize N0_p n1 n2 N_c n_c n_j n_qg
nao nbzkpts nc_corehole_g nc_g ncomponents nct_G nct_g nct_R ndensities new ng ng1
ng2 nI ni nibzkpts normalize Nr nspins nt_qg nt_xG Nv nvalence O_expansions occ_n
oe_jj op_scc orthonormalize P_aMi P_ani P_expansions parallel Parameters pbc_c pd
phi_ij phi_jg phit_rcmax_a pos_Wv post_scf_convergence potentialprobe psit psit_nG
pt_aiX pt_rcmax_a pw pw0 q_a qspiral_v r_and_offset_aao r_g randomize rank_a rcut
redist relpos_ac rgd rnablaY_nLv rotation_lsmm rotation_scc s s_J scatter_from
sdisp_xc set_mixer shape_a size_c soc solvation sphere_a spin_degeneracy spline_j
spline_l spos_ac start_c subnode sum_scalar symbol symmetrize_atomic_density_matrices
symmetrize_forces T_expansions T_MM taut_sR tci tci_derivatives tciexpansions to_cpu
total_extrapolated translation_sc vdwcomm vHt_x vt_sR vt_xG weightk wf_atomdist
wf_grid x_W xc_correction xp Y_nL Zab zero_average zerobc_c"""


def gpaw_version() -> tuple[int, ...]:
    import gpaw

    return tuple(map(int, re.findall(r'\d+', gpaw.__version__)[:2]))


def gone(name: str, loss: str) -> str:
    """The message for a name that this GPAW lacks."""
    import gpaw

    return (f'gpaw-mixers: GPAW {gpaw.__version__} has no {name}, so {loss}. '
            f'We support GPAW {SUPPORTED}.')


@cache
def check(part: str) -> bool:
    """Say whether all names of this part are there; warn or raise if not."""
    missing = [(reliance, f'{name} in gpaw.{reliance.owner}')
               for reliance in RELIANCES[part] if gpaw_version() >= reliance.since
               for name in _missing(reliance)]
    said = set()
    for reliance, name in sorted(missing, key=lambda each: not each[0].fatal):
        if reliance.loss in said:
            continue
        said.add(reliance.loss)
        if reliance.fatal:
            raise RuntimeError(gone(name, reliance.loss))
        warnings.warn(gone(name, reliance.loss), stacklevel=1)
    return not missing


def _missing(reliance: Reliance) -> list[str]:
    module, _, path = reliance.owner.partition(':')
    wanted = reliance.names.split()
    try:
        found: Any = import_module(f'gpaw.{module}'.rstrip('.'))
        for attribute in filter(None, path.split('.')):
            found = getattr(found, attribute)
    except (ImportError, AttributeError):
        return wanted
    if reliance.in_order:
        arguments = list(inspect.signature(found).parameters)[1:]
        return [name for i, name in enumerate(wanted) if arguments[i:i + 1] != [name]]
    # An instance's attributes show only in the code of its class's methods.
    members = {'': found} if inspect.isfunction(found) else vars(found)
    present = set(members)
    if not inspect.ismodule(found):
        for function in filter(inspect.isfunction, members.values()):
            present.update(_words(inspect.unwrap(function).__code__))
    return [name for name in wanted if name not in present]


def _words(code: Any) -> Iterator[str]:
    yield from (*code.co_names, *code.co_varnames, *code.co_cellvars)
    for constant in code.co_consts:
        yield from _words(constant) if inspect.iscode(constant) else [repr(constant)]
