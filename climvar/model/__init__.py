"""`fit` and `Fit`: settings, labelled estimates, forecasts, diagnostics and storage.

Nothing is imported here, so that the command line can read `settings` without loading the scientific stack.
"""
