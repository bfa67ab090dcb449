"""Speed and accuracy beside peers. Run `python -m benchmarks` on an otherwise idle machine."""
