"""Pictures, drawn with Matplotlib (the extra ``plot``).

Each function takes ``ax=None`` and Matplotlib's keywords, and returns the artists that it made. A
set of more than two dimensions is projected onto ``dims=(0, 1)``.
"""

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise ImportError("ellipsa.plot needs Matplotlib: pip install 'ellipsa[plot]'") from None

from ._ellipse import ellipse
from ._encounter import encounter
from ._gate import gate

__all__ = [
    "bounds",
    "density",
    "ellipse",
    "encounter",
    "gate",
    "missed_detection",
    "stanford",
    "thick",
    "track",
]
from ._extended import *  # noqa: F403
from ._extended import track
from ._integrity import *  # noqa: F403
from ._integrity import missed_detection, stanford
from ._thick import *  # noqa: F403
from ._thick import thick
from ._truncated import *  # noqa: F403
from ._truncated import bounds, density
