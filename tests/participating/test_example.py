import pytest

from examples.participating import main


@pytest.mark.slow
def test_example_prints_the_tables_and_draws_the_figures(tmp_path, capsys):
    main(tmp_path)
    printed = capsys.readouterr().out
    for figure in ("90.00", "92.42", "2.42", "91.34", "1.08"):
        assert printed.count(figure) >= 2, "the paper's column and ours"
    assert (tmp_path / "participating.png").read_bytes().startswith(b"\x89PNG")
