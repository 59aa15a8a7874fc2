"""The scripts in examples/ run as a user would run them, and print or draw the right thing."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import child_environment

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(name, folder, *arguments):
    process = subprocess.run(
        [sys.executable, EXAMPLES / name, *arguments],
        cwd=folder,
        env=child_environment({"PYTHONIOENCODING": "utf-8"}),
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert process.returncode == 0, process.stderr
    assert "Warning" not in process.stderr, process.stderr
    return process.stdout


def numbers_after(label, output):
    """The numbers on the rest of each line that holds `label`, one row for each line."""
    rests = re.findall(rf"{re.escape(label)}(.*)", output)
    assert rests, f"no {label!r} in:\n{output}"
    return np.array([re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", rest) for rest in rests], float)


def test_trend_map(tmp_path):
    imread = pytest.importorskip("matplotlib.image").imread
    output = run_example("trend_map.py", tmp_path)
    assert numbers_after("Pixels never seen:", output).item() > 0
    assert numbers_after("Correlation with the true trend:", output).item() > 0.95
    # Even Newey and West's errors pass more than the 1% that they should.
    false_trends = numbers_after("by Newey and West's:", output).item()
    assert 1 < false_trends < 0.7 * numbers_after("by plain errors:", output).item()
    assert numbers_after("error of a filled gap:", output).item() < 0.37  # the weather's is 0.346
    picture = imread(tmp_path / "trend_map.png")
    trend_panel = picture[:, : picture.shape[1] // 4]
    red_over_blue = trend_panel[..., 0] - trend_panel[..., 2]
    assert (red_over_blue > 0.2).mean() > 0.03, "no warming is drawn"
    assert (red_over_blue < -0.2).mean() > 0.03, "no cooling is drawn"


def test_trend_map_saves_where_it_is_told(tmp_path):
    pytest.importorskip("matplotlib")
    run_example("trend_map.py", tmp_path, "elsewhere.png")
    assert [path.name for path in tmp_path.iterdir()] == ["elsewhere.png"]


def test_seasons_through_clouds(tmp_path):
    imread = pytest.importorskip("matplotlib.image").imread
    output = run_example("seasons_through_clouds.py", tmp_path)
    assert numbers_after("bisquare:", output).item() < 0.008  # the noise is 0.02
    assert numbers_after("least squares:", output).item() > 0.04
    picture = imread(tmp_path / "seasons.png")
    assert (picture[..., 2] - picture[..., 0] > 0.5).mean() > 0.003, "no robust curve is drawn"


def test_unmix_an_image(tmp_path):
    imread = pytest.importorskip("matplotlib.image").imread
    output = run_example("unmix_an_image.py", tmp_path)
    (shares,), (plain,) = numbers_after("Shares:", output), numbers_after("Least squares:", output)
    assert shares[0] < plain[0] / 2, "the constraints should bring the shares closer"
    assert shares[1] == 0 < plain[1]
    assert numbers_after("a sum of one:", output).item() < 1e-14
    picture = imread(tmp_path / "shares.png")
    assert (picture[..., 2] - picture[..., 0] > 0.3).mean() > 0.02, "no river is drawn"


def test_decay_map(tmp_path):
    imread = pytest.importorskip("matplotlib.image").imread
    pytest.importorskip("tqdm")
    output = run_example("decay_map.py", tmp_path)
    assert numbers_after("Converged:", output).item() == 100
    assert 93 < numbers_after("of the true time:", output).item() < 97
    picture = imread(tmp_path / "decay_map.png")
    assert (picture[..., 1] - picture[..., 0] > 0.2).mean() > 0.05, "no decay times are drawn"


def test_locate_spots(tmp_path):
    imread = pytest.importorskip("matplotlib.image").imread
    output = run_example("locate_spots.py", tmp_path)
    assert numbers_after("Converged:", output).item() == 100
    assert 94 < numbers_after("of the true place:", output).item() < 97
    _, scatter, stderr = numbers_after("Photons:", output).T
    np.testing.assert_allclose(stderr, scatter, rtol=0.05)
    assert scatter[-1] < scatter[0] / 4 < 0.03, "more photons should give a finer place"
    picture = imread(tmp_path / "spots.png")
    assert (picture[..., 0] - picture[..., 2] > 0.4).mean() > 0.005, "no rings are drawn"


def test_diffusion_tensor(tmp_path):
    output = run_example("diffusion_tensor.py", tmp_path)
    true_anisotropy = numbers_after("True fractional anisotropy:", output).item()
    (plain,), (weighted,) = numbers_after("unweighted", output), numbers_after("signal^2", output)
    assert abs(weighted[0] - true_anisotropy) < 0.02
    assert weighted[1] < plain[1], "weights should bring the anisotropy closer"
    assert weighted[2] < min(plain[2], 3), "weights should bring the direction closer"


def test_rolling_regression(tmp_path):
    table = numbers_after("day ", run_example("rolling_regression.py", tmp_path))
    _, true_beta, beta, stderr, r2, rows = table.T
    assert len(set(true_beta)) > 1
    assert (np.abs(beta - true_beta) < 4 * stderr).all()
    assert (stderr < 0.1).all()
    assert (r2 > 0.6).all()
    assert rows.min() < rows.max() <= 125


def test_one_reflection_at_a_time(tmp_path):
    output = run_example("one_reflection_at_a_time.py", tmp_path)
    assert "U = I - 2ωωᵀ" in output
    differences = numbers_after("reflect differs from the product with U by", output)
    assert len(differences) == 4
    assert (differences < 1e-13).all()
    (solution,) = numbers_after("x =", output)
    np.testing.assert_array_equal(solution, [1, -2, 3, -4, 5])
    assert numbers_after("Largest residual:", output).item() < 1e-12
