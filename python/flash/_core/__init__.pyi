from .epsf import *  # noqa: F403
from .l1 import *  # noqa: F403
from .lensing import *  # noqa: F403
from .photometry import *  # noqa: F403
from .rates import *  # noqa: F403
from .search import *  # noqa: F403
from .sed import *  # noqa: F403

__version__: str
