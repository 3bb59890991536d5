"""The short form of the chaos test: each sort of fault once. `make soak` runs the long one."""

import numpy as np

from tests import chaos


def test_a_file_comes_through_every_fault_as_process_reads_it(tmp_path):
    tally = chaos.run("file", len(chaos.FAULTS), 1, tmp_path, longest_s=0.7)
    assert (tally.status["processed_samples"], tally.status["gaps"]) == (tally.sent, 0)
    np.testing.assert_array_equal(tally.amplitude, tally.expected)


def test_a_live_feed_is_processed_or_counted_through_every_fault(tmp_path):
    tally = chaos.run("live", len(chaos.FAULTS), 2, tmp_path, longest_s=0.7)
    assert tally.status["processed_samples"] + tally.counted == tally.sent
    assert 0 < tally.counted < tally.sent
