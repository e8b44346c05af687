"""The optional parts of an installation, as pyproject.toml names them."""

EXTRAS = {
    "train": ("torch", "cmaes"),
    "dask": ("distributed", "dask"),
    "report": ("matplotlib",),
    "gym": ("gymnasium",),
    "flash": ("pyocd",),
}
"""Each extra's modules."""


def install_command(extra: str) -> str:
    """The command that adds an extra to an installed metampc."""
    return f"pip install 'metampc[{extra}]'"
