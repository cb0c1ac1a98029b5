"""What a study script needs around its simulations: options, figures and a table."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from nrisac import api
from nrisac.campaign.results import Results
from nrisac.exchange.output import write_csv
from nrisac.report.curves import draw_estimates
from nrisac.report.style import COLOURS, VERDICT_COLOURS, house_style, save_figure

__all__ = ["COLOURS", "VERDICT_COLOURS", "Study", "draw_estimates"]


class Study:
    """Reads --quick, --out and --workers from the command line."""

    def __init__(self, name: str, description: str | None = None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="few points and trials")
        parser.add_argument(
            "--out", type=Path, default=Path("results") / name, help="output folder"
        )
        parser.add_argument("--workers", type=int, help="processes; default: one a core")
        options = parser.parse_args()
        self.quick: bool = options.quick
        self.out: Path = options.out
        self.workers: int | None = options.workers

    def run(self, scenario: api.ScenarioLike) -> Results:
        return api.run(scenario, workers=self.workers)

    @contextmanager
    def figure(self, stem: str, rows: int = 1, columns: int = 1, **subplots: Any) -> Iterator[Any]:
        """Yields the axes, then saves stem.png and stem.pdf."""
        with house_style():
            figure = Figure(figsize=(1.6 + 3.3 * columns, 0.6 + 2.8 * rows))
            yield figure.subplots(rows, columns, **subplots)
            save_figure(figure, self.out, stem)
        print(f"wrote {self.out / stem}.png")

    def table(self, stem: str, table: pd.DataFrame, show: bool = True) -> None:
        write_csv(self.out / f"{stem}.csv", table)
        if show:
            print(table.to_string(index=False, float_format=lambda value: f"{value:.4g}"))
        print(f"wrote {self.out / stem}.csv")
