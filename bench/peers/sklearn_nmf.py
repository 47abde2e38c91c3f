"""Arguments: data, rank, solver, loss."""

import sys

import numpy as np
import sklearn
from arrays import read_matrix, timed
from sklearn.decomposition import NMF

x = read_matrix()
model = NMF(int(sys.argv[2]), solver=sys.argv[3], beta_loss=sys.argv[4], random_state=0)
with timed(sklearn.__version__):
    w = model.fit_transform(x)
np.save("W", w)
np.save("H", model.components_)
