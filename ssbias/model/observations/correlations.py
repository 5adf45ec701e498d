"""Correlation between the errors of one year's ages, as each age's error given those of younger ones.

Errors are standardised, and 0 where nothing is observed. A missing age is integrated out, not conditioned on.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.pytree import component, static
from ssbias.model.arrays import log_sigmoid, one_hot, rows, shift
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import Identity, Logit
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior

Errors = Float[Array, "row age year"]
Given = tuple[Errors, Float[Array, "row age #year"]]  # the expected error, and the log sd of the rest
Present = Bool[np.ndarray, "row age year"]

_RHO = Logit(0.0, 1.0, limits=(-12.0, 10.0))
_CHOLESKY = Identity(limits=(-10.0, 10.0))  # as in SAM


@component
class Neighbours:
    """AR1 over ages, in which each step from one age to the next has its own correlation (Berg and Nielsen 2016)."""

    gaps: tuple[int, ...] = static()  # how many ages back the last one observed can lie
    follows: Float[Array, "gap row age year"]  # 1 where it lies that far back
    steps: Float[Array, "row age year group"]  # how many steps of each group lie between the two

    @classmethod
    def declare(
        cls, present: Present, group: Int[np.ndarray, "row age"], places: list[Place]
    ) -> tuple["Neighbours", Parameter]:
        """`group` is that of the step from each age to the next, or -1 in a row without correlation."""
        position = np.arange(present.shape[1])[:, None]
        latest = np.maximum.accumulate(np.where(present, position, -1), axis=1)
        previous = np.pad(latest[:, :-1], ((0, 0), (1, 0), (0, 0)), constant_values=-1)
        gap = (position - previous) * (present & (previous >= 0) & (group.max(axis=1) >= 0)[:, None, None])
        gaps = np.unique(gap[gap > 0])
        before = np.cumsum(one_hot(group, len(places)), axis=1) - one_hot(group, len(places))
        steps = before[:, :, None] - before[np.arange(len(group))[:, None, None], position - gap]
        follows = (gap == gaps[:, None, None, None]).astype(float)
        rho = Parameter("rho_obs", _RHO, 0.4, {"group": places}, weak_prior=WeakPrior(1.75, 0.4), role="correlation")
        return cls(tuple(gaps.tolist()), follows, steps), rho  # type: ignore[arg-type]

    def given_younger(self, values: Values, errors: Errors) -> Given:
        rho = self.follows.sum(axis=0) * jnp.exp(self.steps @ log_sigmoid(values["rho_obs"]))
        previous = sum(own * shift(errors, 1, gap) for gap, own in zip(self.gaps, self.follows, strict=True))
        return rho * previous, 0.5 * jnp.log1p(-(rho**2))


@component
class Unstructured:
    """Any correlation matrix: that of L Lᵀ, for a lower triangle L with a unit diagonal."""

    members: tuple[int, ...] = static()  # the rows that have one
    entries: Float[Array, "pattern age other element"]  # of L, for each pattern of observed ages
    observed: Bool[Array, "pattern age"]
    pattern: Float[Array, "member pattern year"]

    @classmethod
    def declare(
        cls, present: Present, labels: Mapping[int, str], ages: Int[np.ndarray, " age"]
    ) -> tuple["Unstructured", Parameter]:
        """`labels` names the rows that have such a matrix. It spans the ages that they ever observe."""
        places, element = list[Place](), np.full((len(present), len(ages), len(ages)), -1)
        patterns, pattern_of = dict[tuple, int](), []
        for row, label in labels.items():
            seen = present[row].any(axis=1)
            for older, younger in np.argwhere(np.tril(np.outer(seen, seen), -1)):
                element[row, older, younger] = len(places)
                places.append({"series": label, "age": int(ages[older]), "with": f"with age {ages[younger]}"})
            by_year = (year if year.any() else seen for year in present[row].T)
            pattern_of.append([patterns.setdefault((row, *year), len(patterns)) for year in by_year])
        table = np.array(list(patterns))
        entries, pattern = one_hot(element[table[:, 0]], len(places)), one_hot(np.array(pattern_of), len(table)).mT
        prior = WeakPrior(2.5, 0.0)
        lower = Parameter("cholesky_obs", _CHOLESKY, 0.0, {"entry": places}, weak_prior=prior, role="correlation")
        return cls(tuple(labels), entries, table[:, 1:] > 0, pattern), lower  # type: ignore[arg-type]

    def given_younger(self, values: Values, errors: Errors) -> Given:
        identity = jnp.eye(errors.shape[1])
        lower = identity + self.entries @ values["cholesky_obs"]
        lower = lower / jnp.linalg.norm(lower, axis=2, keepdims=True)
        both = self.observed[:, :, None] & self.observed[:, None]
        root = jnp.linalg.cholesky(jnp.where(both, lower @ lower.mT, identity))
        sd = jnp.diagonal(root, axis1=1, axis2=2)
        inverse = jax.lax.linalg.triangular_solve(root, identity + 0 * root, left_side=True, lower=True)
        slopes = jnp.einsum("pab,mpy->maby", identity - sd[:, :, None] * inverse, self.pattern)
        expected = (slopes * rows(errors, self.members)[:, None]).sum(axis=2)
        return self._in_all_rows(expected, len(errors)), self._in_all_rows(jnp.log(sd).T @ self.pattern, len(errors))

    def _in_all_rows(self, own: Float[Array, "member age year"], count: int) -> Errors:
        places = [self.members.index(row) if row in self.members else len(own) for row in range(count)]
        return rows(jnp.concatenate([own, jnp.zeros_like(own[:1])]), places)
