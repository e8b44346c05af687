"""The controller on this computer: compiled, loaded through cffi, and simulated."""
