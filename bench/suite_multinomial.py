"""Multinomial paths beside glmnet, which takes minutes for them."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import matlab, news20
from paths import path_race
from race import run_all

METHOD = """
    As for the lasso, with 20 classes. To spare glmnet's time, a path has 30 penalties, down to 0.05 of the first.
"""

NEWS, IMAGES = "multinomial path, news20", "multinomial path, COIL20, dense 1,440 x 1,024"
WHY = """
    The pixels are so correlated that a gap closes slowly: two thirds of the solve is products with single columns.
"""


def run(bench: Bench) -> Figures:
    images = matlab(bench, "cai/COIL20.mat", "X", "Y")
    return run_all(
        bench,
        path_race(bench, NEWS, news20(bench), "multinomial", short=True, slow=True),
        path_race(bench, IMAGES, images, "multinomial", short=True),
    )


SUITE = Suite(run, METHOD, {NEWS: Goal(10), IMAGES: Goal(why=WHY)})
