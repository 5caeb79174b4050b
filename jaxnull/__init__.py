"""Null models for binary matrices and graphs."""

import lazy_loader

# The export list is __init__.pyi. Names load on first use, so the command answers Ctrl-C before JAX is imported.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
