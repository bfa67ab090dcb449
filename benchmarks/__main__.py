"""`python -m benchmarks [NAME ...]` runs the named parts, or all, and rewrites their sections."""

import argparse
import sys
from pathlib import Path

from benchmarks._page import render_record
from benchmarks._runner import find_parts, load_records, run_parts

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    parts = find_parts(HERE)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(parts))
    parser.add_argument("--print", action="store_true", help="only print; leave the page as it is")
    parser.add_argument("--page", action="store_true", help="only write the page; run nothing")
    parser.add_argument("--recorded", action="store_true", help="print the last run's whole tables")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in parts]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(parts)}")
    if options.recorded:
        records = load_records(HERE)
        for name in options.names or parts:
            print(render_record(parts[name], records.get(name, {})))
        sys.exit()
    names = options.names or [name for name, part in parts.items() if not part.on_request]
    page = None if options.print else HERE.parent / "docs" / "performance.md"
    sys.exit(1 if run_parts(HERE, [] if options.page else names, page) else 0)
