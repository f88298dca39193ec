"""The posterior in NumPyro: NUTS with a dense metric, on log states and log qK."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

from benchmarks.case import Case, Timed, quantities

CHAINS, WARM_UP = 2, 1000


def _flat(name: str, shape: tuple[int, ...], support: Any = dist.constraints.real) -> Any:
    return numpyro.sample(name, dist.ImproperUniform(support, (), shape))


def _parameter(name: str, prior: Any, shape: tuple[int, ...] = ()) -> Any:
    if isinstance(prior, float):
        return jnp.full(shape, prior)
    (a, b), (low, high) = prior.coefficients, prior.support
    if prior.dist in ("lognormal", "beta"):
        return numpyro.sample(name, (dist.Beta if prior.dist == "beta" else dist.LogNormal)(a, b))
    if prior.dist == "uniform":
        return numpyro.sample(name, dist.Uniform(low, high))
    assert prior.dist == "inverse-gamma"
    value = _flat(name, shape, dist.constraints.interval(0, high))
    numpyro.factor(f"{name} prior", dist.InverseGamma(a, b).log_prob(value).sum())
    return value


def _model(case: Case) -> None:
    spm, data, indices = case.spm, case.arrays, len(case.data.index_names)
    k, r, m, psi, process = (_parameter(*item) for item in case.parameters.items())
    extra = _parameter("extra", spm.extra_variance or 0.0, (indices,))
    catch = data.reported
    if spm.catch_sd:
        catch = numpyro.sample("catch", dist.LogNormal(np.log(catch), spm.catch_sd))

    states = _flat("states", data.quiet.shape)
    p = jnp.exp(states[:-1])
    following = jnp.maximum(p + r / (m - 1) * p * (1 - p ** (m - 1)) - catch / k, 0.001)
    sd = jnp.where(data.quiet, 0.01, process**spm.process_power)
    outside = states - jnp.clip(states, *np.log(spm.depletion_bounds))
    density = dist.Normal(jnp.log(jnp.append(psi, following)), sd).log_prob(states)
    numpyro.factor("process equation", (density - 500 * outside**2).sum())

    log_qk = _flat("log_qk", (indices,))
    numpyro.factor("uniform q", (log_qk - jnp.log(k)).sum())
    expected = log_qk[data.series] + states[data.year]
    spread = jnp.sqrt(data.known + extra[data.series])
    numpyro.sample("index", dist.Normal(expected, spread), obs=np.log(data.observed))
    numpyro.deterministic("watched", jnp.array([k, r, m, p[-1], catch[-1]]))


def sample(case: Case, seed: int, draws: int) -> Timed:
    """Two chains, one after the other. Compilation is not timed."""
    numpyro.enable_x64()
    start = {
        "K": 10 * case.data.total_catch.max(),
        "process": 0.005,
        "catch": case.data.total_catch,
        "extra": np.full(len(case.data.index_names), 0.02),
        "states": np.full(len(case.data.years) + 1, -0.4),
        "log_qk": np.log(np.nanmean(case.data.indices, axis=0)) + 0.4,
        "psi": 0.67,
        "r": 0.3,
        "m": 1.5,
    }

    def chain(key: Any) -> Any:
        kernel = NUTS(_model, dense_mass=True, init_strategy=init_to_value(values=start))
        mcmc = MCMC(kernel, num_warmup=WARM_UP, num_samples=draws, progress_bar=False)
        mcmc.run(key, case)
        return mcmc.get_samples()["watched"]

    keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
    compiled = jax.jit(chain).lower(keys[0]).compile()
    before = time.process_time()
    watched = np.array([np.asarray(compiled(key)) for key in keys])
    seconds = time.process_time() - before
    return Timed(quantities(*np.moveaxis(watched, -1, 0)), seconds)
