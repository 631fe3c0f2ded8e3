"""report.html: one self-contained page, drawn from a run's record and its figures."""

from climvar.pipeline.report.page import render_report

__all__ = ["render_report"]
