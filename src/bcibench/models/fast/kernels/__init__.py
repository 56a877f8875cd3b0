"""Training steps on a CPU, as loops that Numba compiles. Importing a module here compiles its loops."""
