"""What was measured, its targets, and the table of both."""

from dataclasses import dataclass

from .. import report
from ..scenarios import BOUNDS

SECONDS, MILLISECONDS, MEGABYTES, COUNT = "{:.2f} s", "{:,.0f} ms", "{:.0f} MB", "{:,.0f}"


@dataclass(frozen=True)
class Figure:
    title: str
    unit: str
    target: tuple[str, float] | None = None

    def is_met(self, value: float) -> bool:
        return not self.target or BOUNDS[self.target[0]](value, self.target[1])

    def show(self, value: float) -> str:
        return self.unit.format(value) + ("" if self.is_met(value) else " **missed**")

    def show_target(self) -> str:
        if not self.target:
            return ""
        bound, limit = self.target
        return f"{bound} {self.unit.format(limit)}" if limit else "0"


Readings = dict[Figure, float]


def are_met(readings: Readings) -> bool:
    return all(figure.is_met(value) for figure, value in readings.items())


def table(columns: dict[str, Readings]) -> str:
    # The last column has all its figures from one server, and so in the order of the scenarios.
    figures = {figure: None for readings in reversed(columns.values()) for figure in readings}
    rows = [[figure.title, figure.show_target(),
             *(figure.show(each[figure]) if figure in each else "" for each in columns.values())]
            for figure in figures]
    return report.table(["Figure", "Target", *columns], rows)
