"""Where downloads and builds are kept between runs."""

import os
from pathlib import Path

import platformdirs

from metampc.errors import MetampcError


def cache_dir(create: bool = True) -> Path:
    """METAMPC_CACHE, else the user's cache folder. Everything in it can be made again."""
    folder = Path(os.environ.get("METAMPC_CACHE") or platformdirs.user_cache_dir("metampc"))
    folder = folder.expanduser().absolute()
    if create:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MetampcError(
                f"cannot create the cache {folder}: {error.strerror}. "
                "Set METAMPC_CACHE to a folder that you can write to"
            ) from error
    return folder
