from contextlib import closing

import numpy as np
import pytest
from support.stored import random_complex

from ghsn_cli.execution import frame_store
from ghsn_cli.execution.frame_store import FrameStore

EVERY = slice(None)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(
    "index",
    [(), 2, slice(1, 3), (EVERY, 1, EVERY, 0), (-1, slice(None, None, -2), 3), (1, 2, 3, 1)],
)
def test_it_is_indexed_like_the_whole_array(on_disk, index, tmp_path, monkeypatch):
    monkeypatch.setattr(frame_store, "MOST_BYTES_IN_MEMORY", 0 if on_disk else 10**6)
    frames = random_complex(2, 3, 4, 5)
    frames[1, 2].imag = 0
    layout = {"echo": 2, "slice": 3}, {"y": 4, "x": 5}, ("x", "slice", "y", "echo")
    with closing(FrameStore(*layout, tmp_path)) as store:
        for place in reversed(list(np.ndindex(2, 3))):
            store.put(place, np.real_if_close(frames[place]))
        assert store.on_disk == on_disk
        np.testing.assert_array_equal(store[index], frames.transpose(3, 1, 2, 0)[index])
    assert not list(tmp_path.iterdir())
