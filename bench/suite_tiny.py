"""Fits so small that only starting and stopping count."""

from dataclasses import replace

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import libsvm
from svms import kernel_race

METHOD = "The SVM's race on LIBSVM's own example. Its solve is too short to tell from its start."

HEART = "a tiny fit: SVM, heart_scale, 270 x 13"


def run(bench: Bench) -> Figures:
    (outcome,) = kernel_race(bench, HEART, libsvm(bench, "heart_scale"), "svm").run(bench)
    return Figures([replace(outcome, peer_solve=0)])


SUITE = Suite(run, METHOD, {HEART: Goal(at_most=0.1)})
