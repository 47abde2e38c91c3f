"""Matrix completion beside accelerated soft-impute in NumPy."""

import time
from dataclasses import replace
from pathlib import Path

from harness import AVX2, Bench, Fit, Headline, Json, Section, Target, Timing, data

METHOD = """
    The ratings are MovieLens' ml-latest-small with every fifth line held out.
    The peer is accelerated soft-impute in NumPy and SciPy, written for this
    benchmark: sparse plus low-rank products, one warm-started power step in place
    of each SVD, momentum with restarts, and continuation. Both fit offsets and then
    the penalised problem at mu = 13, and both solves include the offsets. Each is
    stopped at its first iteration within 1e-6 of the optimum, Blockstep by
    `--max-iter`; its solve also includes a certificate, which the peer omits.
    The second data set is 180,000 generated ratings, 1,500 x 6,000, at the same mu.
"""

MU = 13
CLOSE = 1e-6
GOAL = 20


def soft_impute(path: str, mu: float, goal: float) -> Json:
    """Iterate until the objective is at most goal."""
    import numpy as np
    import scipy.linalg
    import scipy.sparse

    lines = np.loadtxt(path, delimiter=",", skiprows=1)
    rows, cols = (np.unique(lines[:, k], return_inverse=True)[1] for k in (0, 1))
    sparse = scipy.sparse.csr_matrix((lines[:, 2], (rows, cols)))
    (p, q), cols, counts = sparse.shape, sparse.indices, np.diff(sparse.indptr)
    rows = np.repeat(np.arange(p), counts)

    start = time.perf_counter()
    b, row, col = sparse.data - sparse.data.mean(), np.zeros(p), np.zeros(q)
    row_weight, col_weight = counts + 4, np.bincount(cols) + 4
    while True:
        before, row = row, np.bincount(rows, b - col[cols]) / row_weight
        col = np.bincount(cols, b - row[rows]) / col_weight
        if np.abs(row - before).max() <= 1e-6 * np.abs(row).max():
            break
        shift = (row.sum() - col.sum()) / (p + q)
        row, col = row - shift, col + shift
    b = b - row[rows] - col[cols]

    random = np.random.default_rng(0)
    block = random.standard_normal((q, 16))
    left = old_left = np.zeros((p, 0))
    right = old_right = np.zeros((q, 0))
    residual = old_residual = b
    objective, streak, iterations, level = np.inf, 0, 0, 4 * mu
    while objective > goal and iterations < 400:
        iterations, level = iterations + 1, max(mu, 0.7 * level)
        beta = streak / (streak + 3)
        sparse.data = (1 + beta) * residual - beta * old_residual
        terms = ((1 + beta, left, right), (-beta, old_left, old_right))
        # The long side is only multiplied: every factorisation is on the short one.
        basis = sparse @ block
        for weight, u, v in terms:
            basis += u @ (weight * (v.T @ block))
        basis = scipy.linalg.qr(basis, mode="economic", check_finite=False)[0]
        image = sparse.T @ basis
        for weight, u, v in terms:
            image += v @ (weight * (u.T @ basis))
        squares, turn = np.linalg.eigh(image.T @ image)
        values, turn = np.sqrt(squares[::-1]), turn[:, ::-1].copy()
        rank, image = int((values > level).sum()), image @ turn
        old_left, old_right, old_residual = left, right, residual
        left = basis @ (turn[:, :rank] * (1 - level / values[:rank]))
        right = np.ascontiguousarray(image[:, :rank])
        fresh = random.standard_normal((q, max(0, rank + 5 - len(values))))
        block = np.hstack([image[:, : rank + 5], fresh])

        residual = b.copy()
        for at in range(0, len(b), 1024):  # pieces that stay in the cache
            part = slice(at, at + 1024)
            residual[part] -= np.einsum("ij,ij->i", left[rows[part]], right[cols[part]])
        reached = mu * (values[:rank] - level).sum() + residual @ residual / 2
        streak, objective = 0 if reached > objective else streak + 1, reached
    return {
        "seconds": time.perf_counter() - start,
        "objective": float(objective),
        "iterations": iterations,
        "version": np.__version__,
    }


def split(bench: Bench) -> tuple[Path, Path]:
    """Write the training ratings and the test ratings."""
    source = data("real/ratings/ml-latest-small/ratings.csv")
    header, *lines = source.read_text().splitlines(keepends=True)
    train, test = bench.scratch / "train.csv", bench.scratch / "test.csv"
    train.write_text(header + "".join(x for k, x in enumerate(lines) if k % 5 != 4))
    test.write_text(header + "".join(lines[4::5]))
    return train, test


def quality(objective: float, iterations: int) -> str:
    return f"objective {objective:.3f} after {iterations} iterations"


def untuned(bench: Bench, section: Section, train: Path, test: Path) -> None:
    fits = bench.repeat(lambda: bench.fit("complete", train, "--triplets"))
    out = bench.scratch / "predicted.csv"
    bench.blockstep("predict", fits[0].out, test, "--triplets", "--out", out)
    truths, predictions = (
        [float(line.split(",")[2]) for line in path.read_text().splitlines()[1:]]
        for path in (test, out)
    )
    squares = [(a - b) ** 2 for a, b in zip(truths, predictions, strict=True)]
    rmse = (sum(squares) / len(squares)) ** 0.5
    work = "ratings, mu chosen on a hold-out"
    section.timings.append(Timing.of_fits(work, fits, f"test RMSE {rmse:.4f}"))
    section.targets.append(Target.at_most("ratings: test RMSE, untuned", rmse, 0.85))


def race(bench: Bench, section: Section, name: str, train: Path) -> Headline:
    """Time both to the same objective."""

    def fit(*flags: str | int, env: dict[str, str] | None = None) -> Fit:
        return bench.fit("complete", train, "--triplets", "--mu", MU, *flags, env=env)

    def record(work: str, fits: list[Fit]) -> Timing:
        found = quality(fits[0].objective, fits[0].iterations)
        section.timings.append(Timing.of_fits(work, fits, found))
        return section.timings[-1]

    certified = bench.repeat(fit)
    record(f"{name}, mu {MU}, to a duality gap of 1e-6", certified)
    goal, history = certified[0].objective * (1 + CLOSE), certified[0].result["history"]
    work = f"{name}, mu {MU}, to the same objective"
    enough = next(p["iteration"] for p in history if p["objective"] <= goal)
    ours, avx2 = record(work, bench.repeat(lambda: fit("--max-iter", enough))), None
    if certified[0].above_avx2:
        fits = bench.repeat(lambda: fit("--max-iter", enough, env=AVX2))
        avx2 = record(f"{work}, AVX2", fits)

    runs = bench.repeat(lambda: bench.python(soft_impute, train, MU, goal))
    answer, solves = runs[0].json(), [run.json()["seconds"] for run in runs]
    found = quality(answer["objective"], answer["iterations"])
    program = f"soft-impute, NumPy {answer['version']}"
    peer = Timing.of_runs(work, program, runs, solves, found)
    section.timings.append(peer)
    return Headline(f"completion, {name}", peer, ours, avx2=avx2)


def generated(bench: Bench) -> Path:
    """Write ratings that are wide, as the peer is written for."""
    path = bench.scratch / "generated.triplets.csv"
    size = ("--rows", 1500, "--cols", 6000, "--density", 0.02)
    bench.blockstep("generate", "ratings", *size, "--out", path)
    return path


def run(bench: Bench) -> Section:
    section = Section("Matrix completion", METHOD)
    train, test = split(bench)
    untuned(bench, section, train, test)
    real = race(bench, section, "ratings", train)
    section.headlines += [
        replace(real, work="completion, ml-latest-small", goal=GOAL),
        race(bench, section, "generated ratings", generated(bench)),
    ]
    name = "ratings: the solve, to the same objective"
    solves = real.peer.solve_seconds, real.ours.solve_seconds
    section.targets.append(Target.speedup(name, *solves, GOAL))
    return section
