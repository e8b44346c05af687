import tarfile
from pathlib import Path

import pytest


@pytest.fixture
def stored(tmp_path):
    """A problem, a scenario file, and the bundle, export, study and results that 0.1.0 wrote."""
    with tarfile.open(Path(__file__).parent / "0.1.0" / "files.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return tmp_path
