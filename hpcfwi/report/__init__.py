"""The one-file HTML report, made from a run folder alone."""

from hpcfwi.report.page import write_report

__all__ = ["write_report"]
