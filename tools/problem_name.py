"""Prints the name of the problem in a SOURCE, after which the Makefile names its exports."""

import sys
from contextlib import redirect_stdout

from metampc import MetampcError
from metampc.sources import load_source

try:
    with redirect_stdout(sys.stderr):
        name = load_source(sys.argv[1]).spec.name
except MetampcError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(error.exit_status)
print(name)
