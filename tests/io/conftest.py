import pytest

from astro_whittle import read_lightcurve


@pytest.fixture
def read(tmp_path):
    """Read bytes from a file whose name says nothing of its format."""

    def read(content, **kwargs):
        path = tmp_path / "curve"
        path.write_bytes(content)
        return read_lightcurve(path, **kwargs)

    return read
