"""Fits a GP and makes a level-1 move with BoTorch, and scores r2b2's results beside its own."""

# ruff: noqa: E402

import json
import sys
import time
from typing import Any

import torch

# BoTorch's linear_operator decorates its iterative solver with this, which PyTorch 2.16 lacks. At
# 150 observations that solver isn't used.
if not hasattr(torch.jit, "script"):
    torch.jit.script = lambda function: function

import botorch
from botorch.acquisition import AcquisitionFunction
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.means import ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood


class ExpectedBound(AcquisitionFunction):
    """The upper confidence bound, averaged over samples of the other player's action."""

    def __init__(self, model: Any, samples: Any, beta: float) -> None:
        super().__init__(model)
        self.samples, self.beta = samples, beta

    def forward(self, X: Any) -> Any:
        own, other = torch.broadcast_tensors(X, self.samples)
        # In blocks of 100, which is several times faster than all at once or one by one.
        posterior = self.model.posterior(torch.cat([own, other], -1).unflatten(1, (-1, 100)))
        return (posterior.mean + (self.beta * posterior.variance).sqrt()).mean((1, 2, 3))


def likelihood_of(problem: dict[str, Any], fitted: bool) -> Any:
    """BoTorch's default GP at mean 0, perhaps with the hyperparameters that r2b2 found."""
    points, values = torch.tensor(problem["points"]), torch.tensor(problem["values"])[:, None]
    model = SingleTaskGP(points, values, mean_module=ZeroMean(), outcome_transform=None)
    if fitted:
        model.covar_module.lengthscale = torch.tensor(problem["length_scales"]).clamp_min(0.0250001)
        model.likelihood.noise = max(problem["noise"], 1.000001e-4)
    return ExactMarginalLogLikelihood(model.likelihood, model)


def log_posterior(mll: Any) -> float:
    model = mll.train().model
    value = mll(model(*model.train_inputs), model.train_targets)
    return float(value.detach()) * len(model.train_targets)


def compare(problem: dict[str, Any]) -> dict[str, float]:
    theirs, ours = likelihood_of(problem, False), likelihood_of(problem, True)
    start = time.perf_counter()
    fit_gpytorch_mll(theirs)
    result = {"fit_seconds": time.perf_counter() - start}
    result["fit_gain"] = log_posterior(ours) - log_posterior(theirs)

    bound = ExpectedBound(ours.eval().model, torch.tensor(problem["samples"]), problem["beta"])
    box = torch.stack([torch.zeros(8), torch.ones(8)])
    start = time.perf_counter()
    _, value = optimize_acqf(
        bound, box, q=1, num_restarts=5, raw_samples=256, options={"init_batch_limit": 8}
    )
    result["move_seconds"] = time.perf_counter() - start
    result["move_value"] = float(value)
    result["move_gain"] = float((bound(torch.tensor([[problem["action"]]])) - value).detach())
    return result


def main() -> None:
    torch.set_default_dtype(torch.double)
    torch.manual_seed(0)
    problems = json.load(sys.stdin)
    fit_gpytorch_mll(likelihood_of(problems[0], False))  # The first call also imports.
    version = f"{botorch.__version__} on PyTorch {torch.__version__}"
    print(json.dumps({"results": [compare(each) for each in problems], "version": version}))


if __name__ == "__main__":
    main()
