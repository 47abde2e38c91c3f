#!/usr/bin/env bash
# Installs the package in both of the manual's ways, each into a fresh environment that sees Debian's packages, and
# uses it outside the checkout. Arguments go to `make wheel`. The second way installs the last commit.
set -euo pipefail
cd "$(dirname "$0")/../.."
repository=$PWD
make wheel "$@"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset BLOCKSTEP_BIN PYTHONPATH

install_and_use() {
	/usr/bin/python3 -m venv --clear --system-site-packages --without-pip env
	env/bin/python -m pip install --quiet --no-index "$@"
	# With no PATH, only the program in the wheel can serve.
	PATH='' env/bin/python "$repository/python/tests/test_readme.py"
	PATH='' env/bin/blockstep version
	test -f env/lib/python3*/site-packages/blockstep/py.typed
}

install_and_use "$repository"/dist/blockstep-*.whl
install_and_use --no-build-isolation "git+file://$repository#subdirectory=python"
