"""What a kind of instrument is built from. `docs/kinds.md` shows how to write one."""

from ._check import check_kind
from ._contract import Output
from ._estimator import BaseEstimator
from ._fields import Field
from ._kind import Kind, Scene
from ._notices import Notice
from ._settings import Settings, setting

__all__ = ["BaseEstimator", "Field", "Kind", "Notice", "Output", "Scene", "Settings", "check_kind", "setting"]
