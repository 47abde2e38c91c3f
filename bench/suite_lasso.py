"""The lasso path beside glmnet."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import generated, libsvm, matlab, news20
from paths import path_race
from race import run_all

METHOD = """
    Both standardise and solve glmnet's default path without cross-validation: 100 penalties, down to 0.01 of the first
    on wide data and 1e-4 on tall. glmnet may stop early, and we never do. Objectives are compared at every penalty that
    both solved. Both of its `type.gaussian` are tried up to 10,000 columns, and `naive` alone beyond. news20 has 15,935
    x 62,061 counts, and y is 1 for classes 1 to 10 and -1 otherwise; a9a is 32,561 x 123. The dense data is `generate
    regression --rank 50`.
"""

NEWS, DENSE = "lasso path, news20", "lasso path, dense 20,000 x 500"
WHY = """
    Coordinate sweeps take 40%, on one thread, as each update needs the last. The rest is mostly the certificate's
    price: scans of all columns take 25% and gaps 9%, and a late penalty needs about ten sweeps to close its gap.
"""


def run(bench: Bench) -> Figures:
    sets = {
        NEWS: news20(bench, halves=True),
        "lasso path, a9a": libsvm(bench, "a9a"),
        DENSE: generated(bench, "regression --cols 500 --rank 50", 20_000),
        "lasso path, ALLAML, dense 72 x 7,129": matlab(bench, "regression/ALLAML.mat", "X", "Y"),
    }
    return run_all(bench, *(path_race(bench, work, data, "gaussian") for work, data in sets.items()))


SUITE = Suite(run, METHOD, {NEWS: Goal(3, why=WHY), DENSE: Goal(1)})
