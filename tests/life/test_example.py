import matplotlib.image
import pytest

from examples import life


@pytest.mark.slow
def test_the_example(tmp_path):
    life.main(tmp_path)
    assert all(
        matplotlib.image.imread(tmp_path / f"life_{name}.png").std() > 0.02 for name in ("option_margin", "value")
    )
