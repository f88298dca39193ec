"""The posterior in JAGS, written the usual way: B/K as lognormal nodes, and q sampled."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.case import Case, Timed, quantities

CHAINS, THIN = 2, 5
WATCHED = 5  # The length of `watched` in the model.
MODEL = """
model {{
  {priors}
  for (s in 1:indices) {{
    q[s] ~ dunif(1e-30, 1000)
    {extra}
  }}
  expected[1] <- log(psi)
  for (t in 1:years) {{
    {catch}
    growth[t] <- r / (m - 1) * P[t] * (1 - pow(P[t], m - 1))
    expected[t + 1] <- log(max(P[t] + growth[t] - C[t] / K, 0.001))
  }}
  for (t in 1:(years + 1)) {{
    P[t] ~ dlnorm(expected[t], ifelse(quiet[t], 10000, pow(process, -2 * power)))
    zero[t] ~ dnorm(log(P[t]) - max(min(log(P[t]), log(high)), log(low)), 1000)
  }}
  for (i in 1:length(observed)) {{
    observed[i] ~ dlnorm(log(q[series[i]] * K * P[year[i]]), 1 / (known[i] + extra[series[i]]))
  }}
  watched <- c(K, r, m, P[years], C[years])
}}
"""


def _node(name: str, prior: Any) -> str:
    if isinstance(prior, float):
        return f"{name} <- {prior}"
    (a, b), (low, high) = prior.coefficients, prior.support
    if prior.dist == "inverse-gamma":
        limit = f"T({1 / high},)" if np.isfinite(high) else ""
        return f"per_{name} ~ dgamma({a}, {b}) {limit}\n  {name} <- 1 / per_{name}"
    if prior.dist == "uniform":
        return f"{name} ~ dunif({low}, {high})"
    return {"lognormal": f"{name} ~ dlnorm({a}, {b**-2})", "beta": f"{name} ~ dbeta({a}, {b})"}[
        prior.dist
    ]


def _dump(values: dict[str, Any]) -> str:
    return "".join(
        f'"{name}" <- c({", ".join(map(str, np.ravel(own)))})\n' for name, own in values.items()
    )


def _write_inputs(case: Case, folder: Path, seed: int) -> None:
    spm, arrays, indices = case.spm, case.arrays, len(case.data.index_names)
    noisy = f"C[t] ~ dlnorm(log(reported[t]), {max(spm.catch_sd, 1e-9) ** -2})"
    model = MODEL.format(
        priors="\n  ".join(_node(*item) for item in case.parameters.items()),
        extra=_node("extra[s]", spm.extra_variance or 0.0),
        catch=noisy if spm.catch_sd else "C[t] <- reported[t]",
    )
    (folder / "model.bug").write_text(model)
    data = arrays._asdict() | {
        "year": arrays.year + 1,
        "series": arrays.series + 1,
        "zero": 0 * arrays.quiet,
        "years": len(arrays.reported),
        "indices": indices,
        "power": spm.process_power,
        "low": spm.depletion_bounds[0],
        "high": spm.depletion_bounds[1],
    }
    (folder / "data.R").write_text(_dump(data))
    for chain in range(CHAINS):
        k = (8 + 4 * chain) * arrays.reported.max()
        q = np.nanmean(case.data.indices, axis=0) / (0.6 * k)
        start = {"K": k, "q": q, "P": 0 * arrays.quiet + 0.6, ".RNG.seed": CHAINS * seed + chain}
        generator = '".RNG.name" <- "base::Mersenne-Twister"\n'
        (folder / f"start{chain + 1}.R").write_text(_dump(start) + generator)


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def sample(case: Case, seed: int, iterations: int) -> Timed:
    """Two chains, of which the first tenth is warm-up."""
    script = [
        'model in "model.bug"',
        'data in "data.R"',
        f"compile, nchains({CHAINS})",
        *(f'parameters in "start{n}.R", chain({n})' for n in range(1, CHAINS + 1)),
        "initialize",
        f"update {iterations // 10}",
        f"monitor watched, thin({THIN})",
        f"update {iterations - iterations // 10}",
        "coda *",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_inputs(case, folder, seed)
        (folder / "script").write_text("\n".join(script) + "\n")
        before = _children_seconds()
        done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        seconds = _children_seconds() - before
        files = sorted(folder.glob("CODAchain*.txt"))
        if done.returncode or len(files) != CHAINS:
            raise SystemExit(f"JAGS failed:\n{done.stdout}{done.stderr}")
        draws = np.stack([np.loadtxt(file)[:, 1].reshape(WATCHED, -1) for file in files], axis=1)
    return Timed(quantities(*draws), seconds)
