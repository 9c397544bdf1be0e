"""The pictures show the path's own numbers, and stay small on long paths."""

import numpy as np
import pytest

import fastpa as fp
from tests.support.cases import assert_refused, traffic

pytest.importorskip("matplotlib")
EXAMPLE = fp.solve([0, 2, 4, 6, 8, 10, 12, 20, 21, 22], [3, 2, 5, 6, 4, 3, 2, 5, 6, 3], servers=2)
PICTURES = ["path", "network", "sensitivity", "response"]


def test_what_each_shows(tmp_path):
    ax = {name: getattr(fp.plot, name)(EXAMPLE, file=tmp_path / f"{name}.svg").axes[0] for name in PICTURES}
    assert [(bar.get_x(), bar.get_width()) for bar in ax["path"].patches] == list(
        zip(EXAMPLE.start, EXAMPLE.service, strict=True)
    )
    assert [text.get_text() for text in ax["path"].texts if text.get_color() == "white"] == list("1132211211")
    arrows = [text.arrow_patch.get_linestyle() for text in ax["network"].texts if getattr(text, "arrow_patch", None)]
    assert (arrows.count("-"), arrows.count(":")) == (10, 8)
    np.testing.assert_allclose(ax["sensitivity"].lines[0].get_ydata(), EXAMPLE.U + EXAMPLE.V - 1)
    steps, values = ax["response"].lines[0].get_data()
    assert values[-1] == pytest.approx(
        fp.solve(EXAMPLE.arrival, EXAMPLE.service * (1 + steps[-1]), servers=2).system_time.mean()
    )


@pytest.mark.parametrize("name", PICTURES)
def test_a_long_path_gives_a_small_picture(tmp_path, name):
    getattr(fp.plot, name)(fp.solve(*traffic(10**5, 0.9, 3), servers=3), file=tmp_path / "long.svg")
    assert (tmp_path / "long.svg").stat().st_size < 400_000


def test_the_command_and_bad_input(run, tmp_path):
    (tmp_path / "in.csv").write_text("arrival,service\n0,0\n")
    for name in PICTURES:
        assert run("replay", tmp_path / "in.csv", "--plot", tmp_path / "out.png", "--picture", name)[0] == 0
        assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert_refused(run("replay", tmp_path / "in.csv", "--plot", tmp_path / "out.txt"), "must end in")
    with pytest.raises(ValueError, match="no customers"):
        fp.plot.path(fp.solve([], []))
    with pytest.raises(ValueError, match="leaves none"):
        fp.plot.path(EXAMPLE, customers=slice(20, 30))
