"""What joins the engine and the estimators: each paper's studies, and a user's own data."""

import pkgutil

# A user's own folder of this name, without __init__.py, stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)
