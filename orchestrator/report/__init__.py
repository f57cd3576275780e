"""The report: a stored run and the plans compared with it, as numbers, figures and one page."""
