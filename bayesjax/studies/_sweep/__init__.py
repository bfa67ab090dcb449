"""Resumable simulation sweeps."""
