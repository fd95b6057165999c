"""Kernels on region graphs. They run on the CPU with every back end."""
