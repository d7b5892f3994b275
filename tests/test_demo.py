"""The demo, as a newcomer runs it."""

import re

import matplotlib
import pytest

from skpolicy import demo


def test_the_demo_values_three_policies_and_saves_the_curve(capsys, tmp_path):
    matplotlib.use("agg")
    demo.main(["--plot", str(tmp_path / "curve.png")])
    output = capsys.readouterr().out
    rows = re.findall(r"^(?:\w+Policy|yes or no) +([-\d. ]+)$", output, re.MULTILINE)
    offer, *policies = ([float(cell) for cell in row.split()] for row in rows)
    # In the trial as a whole, an offer raised collection by 45 points, and a small one by 33.
    assert offer[0] == pytest.approx(0.45 * offer[2], abs=0.03)
    assert len(policies) == 3
    for welfare, spend, reached, gain, low, high in policies:
        assert reached >= 0.25
        assert spend == pytest.approx(0.40, abs=0.06)
        assert welfare == pytest.approx(0.36, abs=0.07)
        assert 0 < low < gain < high
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_folder_is_refused_before_any_work(capsys, tmp_path):
    with pytest.raises(SystemExit):
        demo.main(["--plot", str(tmp_path / "nowhere" / "curve.png")])
    assert "does not exist" in capsys.readouterr().err
