"""A black-box optimizer that tells you how sure it is.

`__init__.pyi` lists the public names. They load on first use, so that `--help` and worker
processes start quickly.
"""

import lazy_loader

from bayes_lookahead.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
