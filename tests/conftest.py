from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Publishers' own files, which are not ours to distribute. Tests that need them skip without them."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the publishers' files are not here")
    return folder
