import itertools

import pytest


@pytest.fixture
def assert_labels_are_clear():
    """Checks that no label overlaps another, the legend or the edge of the axes. Gives their texts."""
    from matplotlib import pyplot

    def check(ax):
        ax.figure.canvas.draw()
        texts = [text for text in ax.texts if text.get_text()]
        boxes = [text.get_window_extent() for text in texts]
        assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
        legend = ax.get_legend().get_window_extent()
        assert all(ax.figure.bbox.contains(*corner) for corner in legend.corners())
        assert not any(a.overlaps(b) for a, b in itertools.combinations([*boxes, legend], 2))
        return [text.get_text() for text in texts]

    yield check
    pyplot.close("all")
