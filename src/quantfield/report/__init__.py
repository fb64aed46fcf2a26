"""One self-contained HTML page that describes a fit and how far it can be trusted."""

from quantfield.report.page import write_report

__all__ = ["write_report"]
