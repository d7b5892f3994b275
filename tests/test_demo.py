"""The demo, as a newcomer runs it."""

import re

import matplotlib
import pytest

from skpolicy import demo


def test_the_demo_values_three_policies_and_saves_the_curve(capsys, tmp_path):
    matplotlib.use("agg")
    demo.main(["--plot", str(tmp_path / "curve.png")])
    rows = re.findall(r"^\w+Policy +([\d. ]+)$", capsys.readouterr().out, re.MULTILINE)
    assert len(rows) == 3
    for share, spend, welfare, error in (map(float, row.split()) for row in rows):
        assert share >= 0.25
        assert spend == pytest.approx(0.40, abs=0.06)
        # In the trial as a whole, the offer raised collection by 45 points.
        assert welfare == pytest.approx(0.45 * share, abs=4 * error)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_folder_is_refused_before_any_work(capsys, tmp_path):
    with pytest.raises(SystemExit):
        demo.main(["--plot", str(tmp_path / "nowhere" / "curve.png")])
    assert "does not exist" in capsys.readouterr().err
