"""How work is run: devices, threads, progress, padding, compiling, and every JAX workaround."""
