"""sklearn_nmf.py with another import. Arguments: data, rank."""

import sys

import numpy as np
from arrays import read_matrix, timed
from blockstep import NMF

x = read_matrix()
model = NMF(int(sys.argv[2]), random_state=0)
with timed(""):
    w = model.fit_transform(x)
np.save("W", w)
np.save("H", model.components_)
