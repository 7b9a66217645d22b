"""Coverage-guided fuzzing of the parsers: `make fuzz`. The first byte picks the parser."""

import sys

import atheris

with atheris.instrument_imports(include=["peerd"]):
    from tests.support.parsers import PARSERS, survives

NAMES = list(PARSERS)

if __name__ == "__main__":
    atheris.Setup(sys.argv, lambda data: data and survives(NAMES[data[0] % len(NAMES)], data[1:]))
    atheris.Fuzz()
