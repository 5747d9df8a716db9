"""Where work runs. This is the only package that imports Ray, and only when it is needed."""
