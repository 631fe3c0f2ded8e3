"""`fit` and `Fit`: settings, labelled estimates, forecasts, diagnostics and storage.

`fitting` takes a Dataset through `panel`, `regression`, the solver and `estimates` to a `fitted.FittedModel`. The
other modules work on that record, and `result.Fit` is the public face above them.

Nothing is imported here, so that the command line can read `settings` without loading the scientific stack.
"""
