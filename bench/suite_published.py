"""The two tables of Wang 2025 (arXiv:2503.16846), ours beside the published figures."""

from dataclasses import dataclass

from harness import Bench, Fit, Section, Target, data, table

METHOD = """
    Our figures are beside those of Wang 2025 (arXiv:2503.16846), which are in
    brackets. Three things are **inferred from the match, not stated by the paper**:
    the step `--eta 10`, the Gaussian neighbour graph, and that its figures for real
    data are err^2/2, where err is the relative error. A Blockstep result always
    reports err itself. Every run has seed 0, so the figures do not depend on timing.
"""

SYNTHETIC_NOTE = """\
**Synthetic data:** err after at most 1,000 iterations of `--method aapb --eta 10
--init gaussian`, stopping at 1e-4. M is max(H - p max H, 0) for a Gram matrix H of the
true rank, and r is the fitted rank. We have published figures for beta = 0 and 1 only.
Where p > 0, the draw sets max H and with it the share of zeros and the error. Our draw
is not the paper's, so there the trend along a row is comparable and its level is not.
The last column is our default method, with the same limits."""

REAL_NOTE = """\
**Real data:** err^2/2 after at most 100 iterations on `--graph gaussian`, with the rank
at the number of classes. APB and AAPB run with `--eta 10`. All methods start from a
random factor scaled to M, except SymANLS and SymHALS on a graph in pieces, which start
from its spectral clusters; the paper does not give its start. The last three columns are
the default method's err^2/2, its err, and the accuracy and NMI of its labels, which are
[spectral clustering's](models/graphs.md#labels) where those cut the graph less."""

BETAS = (0, 0.2, 0.4, 0.6, 0.8, 0.95, 1)


@dataclass(frozen=True)
class Synthetic:
    rows: int
    true_rank: int
    threshold: float
    rank: int
    published: tuple[str, str]  # for beta = 0 and 1


SYNTHETIC = (
    Synthetic(500, 10, 0, 10, ("9.8e-5", "8.6e-5")),
    Synthetic(500, 10, 0, 12, ("2.4e-3", "9.9e-5")),
    Synthetic(500, 10, 0.1, 70, ("0.16", "0.15")),
    Synthetic(500, 10, 0.1, 120, ("0.14", "0.12")),
    Synthetic(1000, 20, 0.05, 90, ("0.16", "0.14")),
    Synthetic(1000, 20, 0.05, 150, ("0.13", "0.094")),
    Synthetic(1000, 20, 0.08, 150, ("0.18", "0.13")),
    Synthetic(1000, 20, 0.08, 200, ("0.18", "0.11")),
)

METHODS = {
    "SymANLS": ("symnmf", "--method", "anls"),
    "SymHALS": ("symnmf", "--method", "hals"),
    "APB": ("relu-sym", "--method", "aapb", "--eta", "10", "--beta", "0"),
    "AAPB": ("relu-sym", "--method", "aapb", "--eta", "10"),
}


@dataclass(frozen=True)
class Real:
    name: str
    file: str
    labels: str
    rank: int
    published: tuple[float, ...]  # in the order of METHODS
    # Whether it is enough to match the best of them at its two digits.
    level: bool = False


REAL = (
    Real("ORL", "ORL_64x64.mat", "gnd", 40, (0.21, 0.21, 0.17, 0.16)),
    Real("YaleB", "YaleB_32x32.mat", "gnd", 38, (0.41, 0.41, 0.37, 0.36)),
    Real("COIL20", "COIL20.mat", "Y", 20, (0.43, 0.43, 0.36, 0.35), level=True),
    Real("PIE", "PIE_pose27.mat", "gnd", 68, (0.38, 0.39, 0.37, 0.30)),
    Real("TDT2", "TDT2.mat", "gnd", 30, (0.48, 0.48, 0.48, 0.46)),
)


def error(fit: Fit) -> str:
    value = fit.relative_error
    return f"{value:.3f}" if value >= 0.01 else f"{value:.1e}".replace("e-0", "e-")


def half_square(fit: Fit) -> float:
    return fit.relative_error**2 / 2


def synthetic_row(bench: Bench, case: Synthetic) -> list[str]:
    size = ("--rows", case.rows, "--rank", case.true_rank)
    matrix = bench.scratch / f"m{case.rows}-p{case.threshold}.npy"
    if not matrix.exists():
        problem = ("relu-sym", *size, "--threshold", case.threshold)
        bench.blockstep("generate", *problem, "--out", matrix)

    def fit(*flags: str | float) -> Fit:
        return bench.fit("relu-sym", matrix, "--rank", case.rank, *flags)

    published = ("--method", "aapb", "--eta", 10, "--init", "gaussian")
    cells = [error(fit(*published, "--beta", beta)) for beta in BETAS]
    cells[0] += f" ({case.published[0]})"
    cells[-1] += f" ({case.published[1]})"
    problem_cells = (case.rows, case.true_rank, case.threshold, case.rank)
    return [*map(str, problem_cells), *cells, error(fit())]


def real_row(bench: Bench, case: Real) -> tuple[list[str], Target]:
    features, limits = data(f"real/cai/{case.file}"), ("--max-iter", 100)
    graph = ("--graph", "gaussian", "--target", case.labels)
    default = bench.fit("relu-sym", features, *graph, "--rank", case.rank, *limits)
    cells = [case.name, str(case.rank)]
    for (model, *flags), figure in zip(METHODS.values(), case.published, strict=True):
        fit = bench.fit(model, features, *graph, "--rank", case.rank, *limits, *flags)
        cells.append(f"{half_square(fit):.3f} ({figure:.2f})")

    ours, best = half_square(default), min(case.published)
    found = default.result["relu_sym"]["clustering"]
    cells += [f"{ours:.3f}", error(default)]
    cells.append(f"{found['accuracy']:.2f}, {found['nmi']:.2f}")
    goal = f"{best:.2f} at two digits" if case.level else f"below {best:.2f}"
    met = round(ours, 2) <= best if case.level else ours < best
    return cells, Target(f"{case.name}, default err^2/2", f"{ours:.4f}", goal, met)


def run(bench: Bench) -> Section:
    section = Section("The published tables of the ReLU decomposition", METHOD)
    real = [real_row(bench, case) for case in REAL]
    section.targets = [target for _, target in real]
    betas = [f"beta {beta}" for beta in BETAS]
    section.notes = [
        SYNTHETIC_NOTE,
        table(
            ("m", "true rank", "p", "r", *betas, "L-BFGS"),
            (synthetic_row(bench, case) for case in SYNTHETIC),
        ),
        REAL_NOTE,
        table(
            ("data", "rank", *METHODS, "L-BFGS", "err", "accuracy, NMI"),
            (cells for cells, _ in real),
        ),
    ]
    return section
