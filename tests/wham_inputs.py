"""Small inputs as WHAM 2.1 lays them out, made up from formulas. A map is an array of levels, with -1 for NA."""

import numpy as np

from ssbias.model.imports.wham import entries
from ssbias.model.imports.wham.reader import import_wham
from tests.r_files import entry, factor

YEARS, AGES = np.arange(2001, 2009), 4
MULTINOMIAL, LOGISTIC_NORMAL = 1, 5


def wavy(shape, size=1.0):
    return size * np.sin(1.7 * np.arange(1, np.prod(shape) + 1)).reshape(shape)


class Input:
    """One fleet and two indices, with `rec+1`. With two regions, there are two stocks and two seasons as well."""

    def __init__(self, regions=1):
        years = len(YEARS)
        size = dict.fromkeys(("stock", "region", "season"), regions) | {"other": regions - 1, "any": 1, "ecov": 1}
        size |= {"year": years, "later_year": years - 1, "ecov_year": years + 1, "age": AGES, "selpar": AGES + 6}
        size |= {"fleet": 1, "index": 2, "block": 3, "1": 1, "2": 2, "3": 3}
        self.data, self.par = (
            {name: np.zeros([size[axis] for axis in axes]) for name, axes in table.items()}
            for table in (entries.DATA, entries.PAR)
        )
        del self.data["selpars_est"], self.data["n_selpars_est"]
        self.par["selpars_re"], self.data["selpars_re_index"] = np.zeros((3, years, AGES)), np.zeros((3, AGES))
        self.map = {name: np.full(values.shape, -1) for name, values in self.par.items()}
        self.random, self.labels = ["log_NAA"], {"years": YEARS, "years_Ecov": np.append(YEARS[0] - 1, YEARS)}
        self._fill(regions, years)
        self.refresh()

    def _fill(self, regions, years):
        counts = dict.fromkeys(("n_stocks", "n_regions", "n_seasons"), regions)
        self.set(**counts, n_years_model=years, n_ages=AGES, n_fleets=1, n_indices=2, n_Ecov=1, n_years_Ecov=years + 1)
        ones = """F_config M_model log_b_model decouple_recruitment spawn_seasons waa_pointer_ssb waa_pointer_M n_M_re
            M_re_model waa_pointer_fleets fleet_regions fleet_seasons use_agg_catch use_catch_paa waa_pointer_indices
            index_seasons use_indices use_index_paa n_selpars_re selblock_years selblock_pointer_fleets mu_model
            Ecov_obs_sigma_opt n_poly_Ecov_R n_poly_Ecov_M n_poly_Ecov_q n_poly_Ecov_mu"""
        self.set(**dict.fromkeys(ones.split(), 1), which_F_age=AGES, fracyr_seasons=1 / regions, fracyr_SSB=0.25)
        self.set(recruit_model=2, NAA_re_model=2, spawn_regions=np.arange(regions) + 1, index_regions=[1, regions])
        self.set(NAA_where=np.eye(regions)[:, :, None], M_re_index=np.arange(AGES) + 1, mature=[0, 0.5, 1, 1])
        self.set(waa=[0.2, 0.6, 1.1, 1.5], units_indices=[1, 2], units_index_paa=2, fracyr_indices=[0.2, 0.4])
        self.set(selblock_models=[2, 1, 1], selblock_pointer_indices=[2, 3], selpars_upper=[1] * AGES + [AGES] * 6)
        self.set(q_upper=1000, agg_catch_sigma=0.1, agg_index_sigma=0.3, catch_Neff=80, index_Neff=40)
        self.set(age_comp_model_fleets=LOGISTIC_NORMAL, age_comp_model_indices=[MULTINOMIAL, LOGISTIC_NORMAL])
        self.set(agg_catch=np.exp(5 + wavy((years, 1), 0.2)), agg_indices=np.exp(2 + wavy((years, 2), 0.3)))
        for name, series in (("catch_paa", 1), ("index_paa", 2)):
            amounts = np.exp(wavy((series, years, AGES), 0.5) - 0.3 * np.arange(AGES))
            self.data[name] = amounts / amounts.sum(axis=2, keepdims=True)
        self.data |= {"years_use": np.arange(years), "years_use_Ecov": np.arange(years + 1), "Fbar_ages": np.r_[3, 4]}
        self.data |= {"waa_pointer_M": np.ones(regions)}

        homes = np.arange(regions), np.arange(regions)
        self.par["Mpars"][:] = np.log(0.2)
        self.par["sel_repars"][:, 0] = np.log(0.1)
        self.par["logit_selpars"][1:, 2] = np.inf
        self.estimate("logit_selpars", np.s_[0, AGES : AGES + 2], -1)
        self.estimate("logit_selpars", np.s_[1:, [0, 1, 3]], 0.3)
        self.estimate("F_pars", np.s_[1:], 0)
        self.estimate("F_pars", 0, -1)
        self.estimate("logit_q", ..., -11)
        self.estimate("mean_rec_pars", np.s_[:, 0], 6.5)
        self.estimate("log_N1", homes, 6 - 0.4 * np.arange(AGES))
        self.estimate("log_NAA", homes, 6 - 0.4 * np.arange(AGES))
        self.estimate("log_NAA_sigma", np.s_[..., 0], 0, tied=True)
        self.estimate("log_NAA_sigma", np.s_[..., 1:], 0, tied=True)
        self.estimate("catch_paa_pars", np.s_[0, 0], 2)
        self.estimate("index_paa_pars", np.s_[1, 0], 2)

    def set(self, **values):
        for name, value in values.items():
            self.data[name][...] = value

    def estimate(self, name, where, about=0.0, tied=False):
        shape = np.shape(self.par[name][where])
        self.map[name][where] = self.map[name].max() + 1 + (0 if tied else np.arange(np.prod(shape)).reshape(shape))
        self.par[name][where] = about + (0 if tied else wavy(shape or (1,), 0.1).reshape(shape))

    def hold(self, name, where, at):
        self.map[name][where], self.par[name][where] = -1, at

    def refresh(self):
        """Lay the observations out in `obsvec`."""
        data, values, ages = self.data, [], []

        def keep(own, own_ages):
            values.extend(own)
            ages.extend(own_ages)
            return len(values) - len(own), len(own)

        for used, kept, stated in (
            ("use_agg_catch", "keep_C", np.log(data["agg_catch"])),
            ("use_indices", "keep_I", np.log(data["agg_indices"])),
            ("Ecov_use_obs", "keep_E", data["Ecov_obs"]),
        ):
            data[kept][...] = np.nan
            for at in np.argwhere(data[used]):
                data[kept][*at] = keep([stated[*at]], [np.nan])[0]
        for kind, kept, codes in (("catch", "keep_Cpaa", "fleets"), ("index", "keep_Ipaa", "indices")):
            data[kept][...] = np.nan
            for year, at in np.argwhere(data[f"use_{kind}_paa"]):
                row = data[f"{kind}_paa"][at, year]
                if data[f"age_comp_model_{codes}"][at] == MULTINOMIAL:
                    data[kept][at, year] = keep(row / row.sum() * data[f"{kind}_Neff"][year, at], np.arange(AGES) + 1)
                else:
                    ratios = np.log(row[row > 0] / row[row > 0][-1])
                    data[kept][at, year] = keep([*ratios[:-1], np.nan], np.flatnonzero(row) + 1)
        data["obsvec"], data["agesvec"] = np.array(values), np.array(ages)

    def as_list(self):
        mapped = {name: factor(np.unique(np.append(-1, own), return_inverse=True)[1][1:].reshape(own.shape) - 1)
                  for name, own in self.map.items()}  # fmt: skip
        return {"data": self.data, "par": self.par, "map": mapped, "random": np.array(self.random, str), **self.labels}

    def as_fit(self):
        """As if a search had ended where it began."""
        results = {"opt": {"objective": 0.0}, "rep": {"SSB": np.ones((len(YEARS), len(self.data["N1_model"])))}}
        return {"input": self.as_list(), "parList": self.par, **results}

    def imported(self):
        return import_wham(entry(self.as_list()))


def with_covariate(own):
    own.set(Ecov_model=2, Ecov_use_re=1, Ecov_use_obs=1, Ecov_obs=wavy((len(YEARS) + 1, 1)))
    own.set(Ecov_how_R=1, ind_Ecov_out_end_R=len(YEARS) - 1, ind_Ecov_out_start_M=1, ind_Ecov_out_end_M=len(YEARS))
    own.data["Ecov_how_M"][0, 0, 2:, 0] = 1
    own.estimate("Ecov_beta_M", np.s_[0, 2:, 0], 0.2, tied=True)
    for name in ("Ecov_re", "Ecov_process_pars", "Ecov_beta_R"):
        own.estimate(name, ..., 0.1)
    own.random.append("Ecov_re")
    own.refresh()
    return own


def with_random_selectivity(own):
    """Of the fleet's two parameters, `2dar1`."""
    own.data["selblock_models_re"][0], own.data["n_selpars_re"][0], own.data["selpars_re_index"][0, :2] = 4, 2, [1, 2]
    own.estimate("selpars_re", np.s_[0, :, :2])
    own.estimate("sel_repars", 0, [-1, 0.5, 0.8])
    own.random.append("selpars_re")
    return own


def with_movement(own):
    """The first stock leaves home in the first season, at random by year, and must return in the second."""
    own.data["can_move"][0, 0, 0, 1] = own.data["can_move"][0, 1, 1, 0] = own.data["must_move"][0, 1, 1] = 1
    own.set(mu_model=[[7], [5]], index_seasons=[1, 2])
    own.estimate("trans_mu", np.s_[0, :, 0], -1, tied=True)
    for season in (0, 1):
        own.par["mu_re"][0, :, season, :, 0, 0] = wavy((len(YEARS),), 0.3)
        own.map["mu_re"][0, :, season, :, 0, 0] = np.arange(len(YEARS))
    own.estimate("mu_repars", np.s_[0, 0, 0, 0, [0, 2]], [-1, 0.5])
    own.random.append("mu_re")
    return own


def in_early_coding(own):
    """As versions up to 2.1.0.9005 save it, if its blocks are used in all years."""
    index = own.data.pop("selpars_re_index")
    own.data["selpars_est"] = np.zeros((3, AGES + 6))
    own.data["selpars_est"][0, AGES : AGES + 2] = index[0, :2] > 0
    own.data["selblock_models_re"] += 1
    del own.data["n_selpars_re"]
    return own
