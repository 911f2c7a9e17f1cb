import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def reference():
    """The folder of reference material. Tests that need it skip where it is absent, unless it is required."""
    folder = Path(os.environ.get("SWINGSIM_REFERENCE", ROOT.parent / "shared")).resolve()
    if not (folder / "cases").is_dir():
        reason = "no reference cases: set SWINGSIM_REFERENCE to the folder that holds cases/ and grid-files/"
        if os.environ.get("SWINGSIM_REQUIRE_REFERENCE"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
