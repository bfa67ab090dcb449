"""`python -m benchmarks [NAME ...]` runs the named parts, or all, and rewrites their sections."""

import argparse
import sys
from pathlib import Path

from benchmarks._runner import find_parts, run_parts

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    parts = find_parts(HERE)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(parts))
    parser.add_argument("--print", action="store_true", help="only print; leave the page as it is")
    parser.add_argument("--page", action="store_true", help="only write the page; run nothing")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in parts]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(parts)}")
    names = options.names or [name for name, part in parts.items() if not part.on_request]
    page = None if options.print else HERE.parent / "docs" / "performance.md"
    sys.exit(1 if run_parts(HERE, [] if options.page else names, page) else 0)
