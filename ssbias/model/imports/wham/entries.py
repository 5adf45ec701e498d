"""Every entry of WHAM 2's `data` and `par`. Those that are read have their axes, and the others a reason why not."""


def _by_name(by_axes: dict[str, str]) -> dict[str, tuple[str, ...]]:
    return {name: tuple(axes.split()) for axes, names in by_axes.items() for name in names.split()}


def _of_covariates(target: str) -> str:
    return f"Ecov_how_{target} n_poly_Ecov_{target} ind_Ecov_out_start_{target} ind_Ecov_out_end_{target}"


# An axis is a size of the model, a number, or `any`. `other` counts the regions to which fish can move.
DATA = _by_name(
    {
        "1": """n_years_model n_ages n_stocks n_regions n_seasons n_fleets n_indices n_Ecov n_years_Ecov n_years_proj
            F_config M_model use_b_prior log_b_model decouple_recruitment bias_correct_pe bias_correct_oe""",
        "any": "years_use years_use_Ecov Fbar_ages which_F_age waa_pointer_M obsvec agesvec",
        "season": "fracyr_seasons",
        "stock": "mig_type spawn_regions spawn_seasons waa_pointer_ssb recruit_model N1_model NAA_re_model",
        "year stock": "fracyr_SSB",
        "stock year age": "mature",
        "any year age": "waa",
        "stock region": "n_M_re M_re_model",
        "stock region age": "NAA_where M_re_index",
        "region": "L_model",
        "fleet": "waa_pointer_fleets fleet_regions age_comp_model_fleets",
        "fleet season": "fleet_seasons",
        "year fleet": "agg_catch use_agg_catch agg_catch_sigma use_catch_paa catch_Neff selblock_pointer_fleets keep_C",
        "fleet year age": "catch_paa",
        "fleet year 2": "keep_Cpaa",
        "index": """waa_pointer_indices index_regions index_seasons units_indices units_index_paa age_comp_model_indices
            q_lower q_upper use_q_prior logit_q_prior_sigma use_q_re""",
        "year index": """fracyr_indices agg_indices use_indices agg_index_sigma use_index_paa index_Neff
            selblock_pointer_indices keep_I""",
        "index year age": "index_paa",
        "index year 2": "keep_Ipaa",
        "block": "selblock_models selblock_models_re n_selpars_re n_selpars_est",
        "year block": "selblock_years",
        "block any": "selpars_re_index",
        "block selpar": "selpars_lower selpars_upper selpars_est",
        "ecov": "Ecov_model Ecov_use_re Ecov_obs_sigma_opt",
        "ecov_year ecov": "Ecov_use_obs Ecov_obs keep_E",
        "ecov stock": _of_covariates("R"),
        "ecov stock age region": _of_covariates("M"),
        "ecov index": _of_covariates("q"),
        "ecov stock age season region other": _of_covariates("mu"),
        "stock season region region": "can_move",
        "stock season region": "must_move",
        "stock season region other": "use_mu_prior trans_mu_prior_sigma",
        "region other": "mu_model",
    }
)

PAR = _by_name(
    {
        "stock 2": "mean_rec_pars",
        "stock region": "log_b",
        "stock region 3": "N1_repars trans_NAA_rho M_repars",
        "stock region age": "log_N1 log_NAA_sigma Mpars",
        "stock region later_year age": "log_NAA",
        "stock region year age": "M_re",
        "year region": "L_re",
        "region 3": "L_repars",
        "year fleet": "F_pars",
        "fleet": "log_catch_sig_scale",
        "fleet 3": "catch_paa_pars",
        "index": "logit_q q_prior_re log_index_sig_scale",
        "index 2": "q_repars",
        "index 3": "index_paa_pars",
        "year index": "q_re",
        "block selpar": "logit_selpars",
        "block year any": "selpars_re",
        "block 3": "sel_repars",
        "stock season region other": "trans_mu mu_prior_re",
        "stock age season year region other": "mu_re",
        "stock season region other 3": "mu_repars",
        "ecov_year ecov": "Ecov_re Ecov_obs_logsigma Ecov_obs_logsigma_re",
        "3 ecov": "Ecov_process_pars",
        "2 ecov": "Ecov_obs_sigma_par",
        "stock ecov any": "Ecov_beta_R",
        "stock age region ecov any": "Ecov_beta_M",
        "index ecov any": "Ecov_beta_q",
        "stock age season region other ecov any": "Ecov_beta_mu",
        "any": "logR_proj",  # of projected years only
    }
)

_AVERAGED = "sel M waassb mat waacatch move L NAA SRR"
_WITHOUT_EFFECT = {
    "reference points": """percentSPR XSPR_R_opt XSPR_R_avg_yrs bias_correct_brps do_SPR_BRPs do_MSY_BRPs SPR_weights
        SPR_weight_type FXSPR_init FMSY_init FXSPR_static_init static_FXSPR_init FMSY_static_init which_F_age_static
        avg_years_ind_static """
    + " ".join(f"avg_years_ind_static_{each}" for each in _AVERAGED.split()),
    "projections": """do_proj proj_F_opt proj_Fcatch proj_M_opt proj_R_opt proj_NAA_opt proj_mu_opt proj_L_opt
        proj_Ecov_opt Ecov_use_proj avg_years_Ecov n_years_proj_Ecov mature_proj waa_proj logR_mean logR_sd F_proj_init
        percentFMSY percentFXSPR avg_years avg_years_ind """
    + " ".join(f"avg_years_ind_{each}" for each in _AVERAGED.split()),
    "simulation": """do_simulate_period do_simulate_data do_simulate_Ecov_re do_simulate_sel_re do_simulate_M_re
        do_simulate_q_re do_simulate_q_prior_re do_simulate_mu_re do_simulate_mu_prior_re do_simulate_L_re
        do_simulate_N_re simulate_data simulate_period simulate_state""",
    "residuals": """do_osa obs condition_no_osa subset_discrete_osa do_post_samp do_post_samp_N do_post_samp_M
        do_post_samp_mu do_post_samp_sel do_post_samp_Ecov do_post_samp_q""",
    "another way to the same numbers": "use_alt_AR1 n_regions_is_small",
    "implied by other entries": "n_selblocks n_selpars n_years_selblocks n_selblock_years",
    "never read by WHAM's likelihood": """Ecov_year n_years_catch n_years_indices waa_pointer_totcatch decouple_rec
        NAA_sigma_pointers n_NAA_sigma""",
}
UNREAD = frozenset(" ".join(_WITHOUT_EFFECT.values()).split())

# Entries that the first versions of WHAM 2 lack, with the value that they behaved as.
IMPLIED = {"decouple_recruitment": 0, "F_config": 1, "n_years_proj": 0}
