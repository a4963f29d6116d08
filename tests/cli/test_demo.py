from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from astro_whittle.cli.main import main


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def truth_table(output):
    """Return the columns truth, fit, error and offset."""
    rows = output.split("(fit - truth) / error\n")[1].splitlines()[:4]
    return np.array([row.split()[1:] for row in rows], dtype=float).T


def test_the_fit_recovers_the_papers_model(capsys):
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    truth, fit, error, offset = truth_table(output)
    assert_allclose(truth, [2, 19, 835.08, 3.23])
    assert np.all(np.abs(fit - truth) < 4 * error)
    assert_allclose(offset, (fit - truth) / error, atol=0.15)
    # The paper quotes about 0.4 Hz for the centre.
    assert 0.2 < error[2] < 0.8
    assert "astro-whittle-demo.png" in output
    assert Path("astro-whittle-demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_second_run_keeps_the_first_figure(capsys):
    first = Path("astro-whittle-demo.png")
    first.write_text("mine")
    assert main(["demo"]) == 0
    assert first.read_text() == "mine"
    assert "astro-whittle-demo-2.png" in capsys.readouterr().out
    assert Path("astro-whittle-demo-2.png").is_file()


def test_the_seed_sets_the_spectrum(capsys):
    fits = []
    for seed in ("1", "1", "2"):
        main(["demo", "--seed", seed])
        fits.append(list(truth_table(capsys.readouterr().out)[1]))
    assert fits[0] == fits[1] != fits[2]


def test_a_named_file_is_replaced_only_on_request(capsys):
    plot = Path("fit.PDF")
    plot.write_text("mine")
    assert main(["demo", "--plot", str(plot)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert plot.read_text() == "mine"
    assert main(["demo", "--plot", str(plot), "--overwrite"]) == 0
    assert plot.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("plot", "cause"),
    [("absent/fit.png", "no folder"), (".", "is a folder"), ("fit", "suffix"), ("a.txt", "suffix")],
)
def test_a_bad_plot_file_gives_one_line_before_any_work(plot, cause, capsys):
    assert main(["demo", "--plot", plot]) == 1
    output, errors = capsys.readouterr()
    assert not output
    assert cause in errors
    assert len(errors.splitlines()) == 1
    assert not list(Path().iterdir())


def test_a_damaged_data_file_gives_one_message(tmp_path, monkeypatch, capsys):
    Path("qpo.tar.gz").write_text("not the data")
    monkeypatch.setenv("ASTRO_WHITTLE_DATA", str(tmp_path))
    assert main(["demo", "--real"]) == 1
    errors = capsys.readouterr().err
    assert errors.startswith("astro-whittle: error:")
    assert "qpo.tar.gz" in errors


@pytest.mark.usefixtures("data_dir")
def test_the_real_qpo(capsys):
    assert main(["demo", "--real", "--plot", "real.png"]) == 0
    output = capsys.readouterr().out
    # A plain scipy minimisation gives 849.354 Hz and a statistic of -1495.018.
    assert "849.35" in output
    assert "-1495.0" in output
    assert Path("real.png").is_file()
