"""Small signals to store, and a file read as a whole."""

import numpy as np
from structlog.testing import capture_logs

from samplewise.protocols import InputError
from samplewise.service import _kinds
from samplewise.service._files.reading import FileSettings, read_blocks
from samplewise.service.kinds import _settings

RANDOM = np.random.default_rng(0)
TIME = np.arange(400) / 100
RATES = RANDOM.normal(size=(400, 3)).round(5)
FRINGE = (np.cos(0.7 * np.arange(400)) + RATES[:, 0] / 50).round(5)
SCANS = RANDOM.normal(size=(20, 128))
GYRO = {"time_s": TIME, **{f"gyro_{axis}_deg_s": RATES[:, at] for at, axis in enumerate("xyz")}}


class Read(dict):
    """All the blocks of a file as one, and what was logged meanwhile."""

    def __init__(self, kind, path, **values):
        kind = _kinds.load(kind)
        with capture_logs() as logged:
            found = read_blocks(kind, path, *_settings.share(values, kind.settings, FileSettings))
            try:
                blocks = [block for _, block in found]
            except InputError as error:
                raise InputError(" ".join([*(each["event"] for each in logged), str(error)])) from None
        for name, value in blocks[0].items():
            self[name] = np.concatenate([b[name] for b in blocks]) if isinstance(value, np.ndarray) else value
        self.said = " ".join(each["event"] for each in logged)
        self.warned = " ".join(each["event"] for each in logged if each["log_level"] == "warning")

    def rates(self):
        return np.column_stack([self[name] for name in self["axes"][-3:]])
