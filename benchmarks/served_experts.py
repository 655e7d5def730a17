"""What is hand-written in the served experts, beside GPyTorch's own, on one thread and in processor time."""

import time
from collections.abc import Callable
from dataclasses import replace

import gpytorch
import numpy as np
import torch

from benchmarks.measure import show
from benchmarks.stock import StockGP
from wind_assets.core.parallel import parallel_map
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.sampling import training_cases
from wind_assets.models.features.targets import Standardiser, scaled_error, usable_inputs
from wind_assets.models.gp.learning import common_process
from wind_assets.models.gp.modules import InducingPointGP
from wind_assets.models.gp.process import _Prior, random_blocks
from wind_assets.models.gp.sparse import Hyperparameters, SparseGP
from wind_assets.models.site.prior import FleetPrior
from wind_assets.settings.sections import ModelSettings
from wind_assets.simulation.varied_fleet import varied_fleet

_BATCH = 1_024
_MOST_EPOCHS = 60
_EQUAL_ERROR = 1.005


def _seconds(work: Callable[[], object], n_times: int = 1) -> float:
    start_s = time.thread_time()
    for _ in range(n_times):
        work()
    return (time.thread_time() - start_s) / n_times


def _day_ahead_cases(seed: int) -> Cases:
    pool = varied_fleet(6, seed).histories
    cases = training_cases(FleetPrior.fit(list(pool.values())), pool, None, ModelSettings(max_cases=24_000), seed)
    return cases[cases["task"] == "full_days"]


def compare(seed: int) -> dict[str, dict[str, float]]:
    cases = _day_ahead_cases(seed)
    is_test = cases["held_out"].to_numpy()
    inputs = Standardiser.of(cases, usable_inputs(cases))(cases)
    targets = scaled_error(cases) / scaled_error(cases).std()
    rng = np.random.default_rng(seed)

    fitted = []
    fit_s = _seconds(lambda: fitted.append(common_process(inputs[~is_test], targets[~is_test], ModelSettings(), rng)))
    [process] = fitted
    error = np.abs(process(inputs[is_test]) - targets[is_test]).mean()
    stock_s, stock_error = _stock_fit(process, inputs, targets, is_test, error)

    asked = inputs[:48]
    module_s = _seconds(lambda: _ask(InducingPointGP(process).eval(), asked), 10)
    return {
        "expert_fit": {"seconds": fit_s, "stock_seconds": stock_s, "error_ratio": error / stock_error},
        "expert_forecast": {
            "seconds": _seconds(lambda: replace(process).mean_and_variance(asked), 10),
            "stock_seconds": module_s,
        },
        "expert_again": _again(process, asked),
        "kernel_gradient": _gradients(*random_blocks(inputs, targets, 16, 160, rng)),
    }


def _ask(module: InducingPointGP, inputs: np.ndarray) -> object:
    with torch.no_grad():
        posterior = module(torch.tensor(inputs))
        return posterior.mean, posterior.variance


def _again(process: SparseGP, asked: np.ndarray) -> dict[str, float]:
    """As for each further farm, once both have their factors."""
    module = InducingPointGP(process).eval()
    ways = {"seconds": lambda: process.mean_and_variance(asked), "stock_seconds": lambda: _ask(module, asked)}
    return {name: (way(), _seconds(way, 30))[1] for name, way in ways.items()}


def _stock_fit(
    like: SparseGP, inputs: np.ndarray, targets: np.ndarray, is_test: np.ndarray, error: float
) -> tuple[float, float]:
    """A variational GP on the same inducing points, with Laplace errors, under Adam until its error is ours."""
    torch.manual_seed(0)
    model = InducingPointGP(SparseGP.prior(Hyperparameters.initial(inputs.shape[1]), like.inducing_points)).float()
    likelihood = gpytorch.likelihoods.LaplaceLikelihood()
    rows, outcomes = (torch.tensor(values[~is_test]).float() for values in (inputs, targets))
    bound = gpytorch.mlls.VariationalELBO(likelihood, model, len(rows))
    optimiser = torch.optim.Adam([*model.parameters(), *likelihood.parameters()], lr=0.03)

    def epoch() -> None:
        model.train()
        for batch in torch.randperm(len(rows)).split(_BATCH):
            optimiser.zero_grad()
            (-bound(model(rows[batch]), outcomes[batch])).backward()
            optimiser.step()

    seconds = 0.0
    best = np.inf
    for _ in range(_MOST_EPOCHS):
        seconds += _seconds(epoch)
        with torch.no_grad():
            mean = model.eval()(torch.tensor(inputs[is_test]).float()).mean.numpy()
        best = min(best, np.abs(mean - targets[is_test]).mean())
        if best <= _EQUAL_ERROR * error:
            break
    return seconds, best


def _gradients(inputs: np.ndarray, targets: np.ndarray) -> dict[str, float]:
    """Of the likelihood of a batch of blocks, which is what choosing a kernel spends its time on."""
    ours = _Prior(Hyperparameters.initial(inputs.shape[-1]))
    stock = StockGP(inputs[0], targets[0]).double()
    rows, outcomes = torch.tensor(inputs), torch.tensor(targets)
    return {
        "seconds": _seconds(lambda: ours(rows, outcomes).backward(), 10),
        "stock_seconds": _seconds(
            lambda: stock.likelihood(stock.forward(rows)).log_prob(outcomes).sum().backward(), 10
        ),
    }


if __name__ == "__main__":
    subsets = [parallel_map(compare, [seed])[0] for seed in (1, 2, 3)]
    for name, figures in subsets[0].items():
        means = {figure: float(np.mean([subset[name][figure] for subset in subsets])) for figure in figures}
        speedup = round(means["stock_seconds"] / means["seconds"], 1)
        show(name, **{figure: round(mean, 4) for figure, mean in means.items()}, speedup=speedup)
