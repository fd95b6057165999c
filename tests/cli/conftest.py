import pytest
import skimage.data
from PIL import Image


@pytest.fixture(scope="session")
def pixels():
    return skimage.data.astronaut()[60:160, 160:280]


@pytest.fixture
def here(pixels, tmp_path, monkeypatch):
    """The working directory, which holds image.png."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(pixels).save("image.png")
    return tmp_path
