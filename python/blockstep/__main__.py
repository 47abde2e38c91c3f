"""The command line, for those who have it through the wheel."""

import os
import subprocess
import sys

from ._local import CARRIED


def main() -> None:
    if sys.platform == "win32":  # whose exec does not wait
        sys.exit(subprocess.call([CARRIED, *sys.argv[1:]]))
    os.execv(CARRIED, ["blockstep", *sys.argv[1:]])


if __name__ == "__main__":
    main()
