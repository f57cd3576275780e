"""The formats of figures, apart from Matplotlib so that `--help` is quick."""

from enum import StrEnum


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"
