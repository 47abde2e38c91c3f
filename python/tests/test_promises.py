"""What users may rely on: promises.txt lists each public name, and each parameter with its default.

After an addition, run this file to rewrite the list. A line that it removes is a break.
"""

import dataclasses
import inspect
from pathlib import Path

import blockstep

LISTING = Path(__file__).with_name("promises.txt")
# Their defaults are those of the release that is installed.
FOLLOW_SCIKIT_LEARN = ("penalty", "l1_ratio")


def promises():
    for name in blockstep.__all__:
        cls = getattr(blockstep, name)
        yield name
        if dataclasses.is_dataclass(cls):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls))
        elif not issubclass(cls, Exception):
            for parameter in inspect.signature(cls).parameters.values():
                varies = name == "LogisticRegression" and parameter.name in FOLLOW_SCIKIT_LEARN
                yield f"{name}({parameter.name if varies else parameter.replace(annotation=parameter.empty)})"
        ours = (base for base in cls.__mro__ if base.__module__.startswith("blockstep"))
        # scikit-learn adds the set_*_request methods, in some releases.
        yield from (f"{name}.{member}" for base in ours for member in vars(base)
                    if not member.startswith("_") and not member.endswith("_request"))


def test_the_public_names_are_the_listed_ones():
    assert sorted(set(promises())) == LISTING.read_text().splitlines()


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in sorted(set(promises()))))
