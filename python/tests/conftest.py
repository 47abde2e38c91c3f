"""The tests run against real clusters, of the program in $BLOCKSTEP_BIN or else of a build of this checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1]

sys.path.insert(0, str(PACKAGE))
os.environ["PYTHONPATH"] = str(PACKAGE)  # for joblib's workers and the tests' own scripts
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session", autouse=True)
def binary(tmp_path_factory):
    if "BLOCKSTEP_BIN" not in os.environ:
        built = tmp_path_factory.mktemp("bin") / "blockstep"
        subprocess.run(["go", "build", "-o", built, "./cmd/blockstep"], cwd=PACKAGE.parent, check=True)
        os.environ["BLOCKSTEP_BIN"] = str(built)
    return os.environ["BLOCKSTEP_BIN"]
