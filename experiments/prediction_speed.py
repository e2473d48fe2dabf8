"""Mean-and-std predictions a second: ours beside scikit-learn and BoTorch, on one and the same Gaussian process.

The points are paths of the ten-year beam, with five features. Each library gets the batch size that suits it best, and
the contestants take turns, so that a busy machine slows all alike.

Run: python experiments/prediction_speed.py        (with OMP_NUM_THREADS=1 for one core)
"""

import time
from collections.abc import Callable

import numpy as np
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import activerel as ar
from activerel import benchmarks
from activerel.evaluation import ModelEvaluator
from activerel.learning.estimation.sums import predict_paths
from activerel.problem.arrays import Array
from activerel.report.tables import Table
from activerel.sampling import PathSampler, Pool
from activerel.surrogate import Averaged, MostLikely, Surrogate, Trainer
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.threads import spread

ROUNDS = 3
Predict = Callable[[Array], tuple[Array, Array]]
Job = tuple[str, int, Callable[[], object]]  # a name, a number of predictions, and what makes them


def trained(problem: ar.Problem, trainer: Trainer, size: int) -> Surrogate:
    """Fit to `size` calls that are spread well into the tails."""
    rng = np.random.default_rng(0)
    points = problem.from_normal(rng.uniform(-3, 3, (size, problem.dimension)), rng.choice(problem.times, size))
    return Surrogate.train(trainer, problem, points, ModelEvaluator(problem).respond(points), rng)


def scikit_learn(process: GaussianProcess) -> Predict:
    """Return the same posterior from `GaussianProcessRegressor`."""
    prior, constant, scale = process.prior, process.weights[-1], np.sqrt(process.variance)
    model = GaussianProcessRegressor(RBF(prior.lengths), alpha=process.nugget, optimizer=None)
    model.fit(prior.coordinates(process.points), (process.h - constant) / scale)

    def predict(points: Array) -> tuple[Array, Array]:
        mean, std = model.predict((points - prior.coordinates.centre) / prior.coordinates.scale, return_std=True)
        return constant + scale * mean, scale * std

    return predict


def botorch(surrogate: Surrogate) -> Predict:
    """Return the same posterior from BoTorch."""
    model = surrogate.to_botorch()

    def predict(points: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            posterior = model.posterior(torch.from_numpy(points))
            return model.unit * posterior.mean.numpy().ravel(), model.unit * posterior.variance.sqrt().numpy().ravel()

    return predict


def batched(name: str, predict: Predict, points: Array, batch: int) -> Job:
    """Return the job of predicting `points`, `batch` at a time."""
    return name, len(points), lambda: [predict(points[i : i + batch]) for i in range(0, len(points), batch)]


def rates(problem: ar.Problem, size: int) -> dict[str, float]:
    """Return the best rate of each contestant at `size` training points."""
    surrogate, averaged = trained(problem, MostLikely(), size), trained(problem, Averaged(), size)
    pool = Pool(PathSampler(problem), seed=0).grown(6_000 if size < 100 else 1_600)
    chunks = [pool.chunk(i) for i in range(len(pool.sizes))]
    table = np.vstack([paths.table() for paths in chunks])
    process = surrogate.modes["g"].map_model
    assert isinstance(process, GaussianProcess)
    others = {"scikit-learn": scikit_learn(process), "BoTorch": botorch(surrogate)}
    for predict in others.values():
        scale = np.sqrt(process.variance)
        np.testing.assert_allclose(predict(table[:500]), surrogate.predict(table[:500]), rtol=0, atol=1e-6 * scale)

    jobs: list[Job] = [
        ("path sweep", len(table), lambda: spread(lambda paths: predict_paths(surrogate, paths), chunks)),
        batched("Surrogate.predict", surrogate.predict, table, len(table)),
        batched("Surrogate.predict, averaged", averaged.predict, table[:65_536], len(table)),
        *(batched("scikit-learn", others["scikit-learn"], table[: len(table) // 8], n) for n in (500, 2_000, 10_000)),
        *(batched("BoTorch", others["BoTorch"], table[:12_000], n) for n in (250, 500, 1_000)),
    ]
    best: dict[str, float] = {}
    for name, count, run in jobs * ROUNDS:
        started = time.perf_counter()
        run()
        best[name] = max(best.get(name, 0), count / (time.perf_counter() - started))
    return best


def main() -> None:
    """Print the table."""
    found = {size: rates(benchmarks.get("beam-10y").problem, size) for size in (20, 200)}
    rows = [[name, *(f"{each[name]:.1e}" for each in found.values())] for name in found[20]]
    header = [f"Predictions a second, threads: {torch.get_num_threads()}", *(f"{size} calls" for size in found)]
    print(Table(header, rows).markdown())


if __name__ == "__main__":
    main()
