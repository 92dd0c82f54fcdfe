"""A table game of level 2 against level 1 with GP-MW, on GPy. Reads and prints JSON."""

import json
import sys
import time
from typing import Any

import GPy
import numpy as np


def posterior(grid: Any, cells: list[int], table: Any) -> tuple[Any, Any]:
    """The mean and the deviation of each cell, under the prior that r2b2 takes for tables."""
    kernel = GPy.kern.RBF(2, variance=0.03, lengthscale=0.1)
    model = GPy.models.GPRegression(grid[cells], table.flat[cells][:, None] - 0.5, kernel)
    model.likelihood.variance = 1e-5
    mean, variance = model.predict_noiseless(grid)
    return mean.reshape(table.shape) + 0.5, np.sqrt(variance).reshape(table.shape)


def play(tables: list[Any], opening: list[float], rounds: int) -> float:
    """Player 1's mean regret."""
    side = len(tables[0])
    line = np.linspace(0, 1, side)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2)
    cells = [int(np.abs(grid - opening).sum(1).argmin())]
    scores = np.zeros(side)
    for _ in range(rounds):
        beta = np.log(2 * (len(cells) + 1))
        (mean1, deviation1), (mean2, deviation2) = (posterior(grid, cells, t) for t in tables)
        bounds1 = mean1 + np.sqrt(beta) * deviation1
        scores += 0.1 * bounds1[:, cells[-1] % side]
        weights = np.exp(scores - scores.max())
        second = int(np.argmax(weights @ (mean2 + np.sqrt(beta / 2) * deviation2)))
        cells.append(int(np.argmax(bounds1[:, second])) * side + second)
    return float(tables[0].max() - tables[0].flat[cells[1:]].mean())


def main() -> None:
    problem = json.load(sys.stdin)
    tables = [np.load(problem["a"]), np.load(problem["b"])]
    start = time.perf_counter()
    regret = play(tables, problem["opening"], problem["rounds"])
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "regret": regret, "version": GPy.__version__}))


if __name__ == "__main__":
    main()
