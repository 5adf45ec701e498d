"""Stock-recruit curves."""

from abc import abstractmethod
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.model.arrays import softplus
from ssbias.model.components.registry import Component, Registry
from ssbias.model.parameters.links import CORRELATION, Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior

Logs = Float[Array, "*shape"]


class Curve(Component):
    kind = "recruitment curve"
    names: tuple[str, ...]
    uses_ssb = True
    follows_recruits = False  # `log_recruits` is handed last year's log recruits in place of log SSB
    # The log parameters to which a covariate adds, by its way of acting (Iles and Beverton 1998).
    covariate_targets: ClassVar[dict[str, tuple[str, ...]]] = {}

    def parameters(self) -> list[Parameter]:
        return [Parameter(name, Log(), 1.0, weak_prior=WeakPrior(3.0), in_reml=True) for name in self.names]

    @abstractmethod
    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        """Expected recruitment, from the logs of the curve's parameters."""

    @abstractmethod
    def through(self, log_ssb: Logs, log_recruits: Logs) -> Values:
        """Starting values for a curve that passes through a point."""


class Mean(Curve):
    names = ("mean_recruitment",)
    uses_ssb = False
    covariate_targets: ClassVar = {"controlling": names}

    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        return jnp.broadcast_to(values["mean_recruitment"], jnp.shape(log_ssb))

    def through(self, log_ssb: Logs, log_recruits: Logs) -> Values:
        return {"mean_recruitment": log_recruits}


class RandomWalkRecruits(Curve):
    """Last year's recruits. A covariate has no parameter to act on."""

    names = ()
    uses_ssb, follows_recruits = False, True

    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        return log_ssb

    def through(self, log_ssb: Logs, log_recruits: Logs) -> Values:
        return {}


class AutoregressiveRecruits(Mean):
    """Part of the way from the mean to last year's recruits. Unlike AR1 deviations, it starts from the first year's."""

    follows_recruits = True
    names: tuple[str, ...] = ("mean_recruitment", "rho_recruits")  # type: ignore[assignment]

    def parameters(self) -> list[Parameter]:
        rho = Parameter("rho_recruits", CORRELATION, 0.3, weak_prior=WeakPrior(1.75, 0.0), role="correlation")
        return [super().parameters()[0], rho]

    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        mean = values["mean_recruitment"]
        return mean + CORRELATION.constrain(values["rho_recruits"]) * (log_ssb - mean)


class Segmented(Curve):
    """ICES's segmented regression: a hockey stick with a sharp corner, at which the likelihood has a kink."""

    names = ("recruitment_plateau", "ssb_breakpoint")
    covariate_targets: ClassVar = {"controlling": names[:1]}

    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        return values["recruitment_plateau"] + jnp.minimum(log_ssb - values["ssb_breakpoint"], 0.0)

    def through(self, log_ssb: Logs, log_recruits: Logs) -> Values:
        return {"recruitment_plateau": log_recruits, "ssb_breakpoint": log_ssb}


class _Compensatory(Curve):
    """α S, reduced by a function of β S."""

    names = ("alpha", "beta")
    covariate_targets: ClassVar = {"controlling": ("alpha",), "limiting": ("beta",), "masking": names}

    @abstractmethod
    def log_reduction(self, log_beta_ssb: Logs) -> Logs: ...

    def log_recruits(self, values: Values, log_ssb: Logs) -> Logs:
        return values["alpha"] + log_ssb - self.log_reduction(values["beta"] + log_ssb)

    def through(self, log_ssb: Logs, log_recruits: Logs) -> Values:
        return {"alpha": log_recruits - log_ssb + self.log_reduction(jnp.zeros(())), "beta": -log_ssb}


class BevertonHolt(_Compensatory):
    def log_reduction(self, log_beta_ssb: Logs) -> Logs:
        return softplus(log_beta_ssb)


class Ricker(_Compensatory):
    covariate_targets: ClassVar = {"controlling": ("alpha",), "limiting": ("beta",), "masking": ("beta",)}

    def log_reduction(self, log_beta_ssb: Logs) -> Logs:
        return jnp.exp(log_beta_ssb)


class HockeyStick(_Compensatory):
    """α min(S, 1/β), with the corner rounded because the Laplace approximation needs three derivatives."""

    sharpness = 10  # 7% below the corner itself, and within 1% of the straight parts beyond 26% either side

    def log_reduction(self, log_beta_ssb: Logs) -> Logs:
        return softplus(self.sharpness * log_beta_ssb) / self.sharpness


CURVES: Registry[Curve] = Registry(
    Curve,
    {
        "mean": Mean(),
        "beverton-holt": BevertonHolt(),
        "ricker": Ricker(),
        "hockey-stick": HockeyStick(),
        "segmented": Segmented(),
        "random-walk": RandomWalkRecruits(),
        "autoregressive": AutoregressiveRecruits(),
    },
)
