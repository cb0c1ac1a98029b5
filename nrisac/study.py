"""What a study script needs around its simulations: options, figures and a table."""

import argparse
import base64
import hashlib
import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from nrisac import api
from nrisac.campaign.results import Results
from nrisac.campaign.runner import running
from nrisac.exchange.output import write_csv
from nrisac.report import terminal
from nrisac.report.curves import draw_estimates
from nrisac.report.style import COLOURS, VERDICT_COLOURS, house_style, save_figure

__all__ = ["COLOURS", "VERDICT_COLOURS", "Study", "draw_estimates"]


def _shell() -> Any:
    """IPython's, if this runs in one."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _arguments_are_a_kernels() -> bool:
    """`%run script.py --quick` gives a script its own."""
    launcher = Path(sys.argv[0] if sys.argv else "")
    own_script = launcher.suffix == ".py" and not re.search(
        "kernel|ipython|__main__", launcher.stem
    )
    return _shell() is not None and not own_script


class Study:
    """The options, figures and tables of a study, in a script or in a notebook.

    In a script, the command line's --quick, --out, --workers, --cluster and --resume override
    the arguments.

    Args:
        name: Names the default folder, results/NAME.
        description: The text for --help.
        quick: Your script reads this to run fewer points and trials.
        out: The folder for figures and tables.
        workers: The number of processes; by default one for each core.
        cluster: A Dask scheduler's address or a `distributed.Client`, in place of local workers.
        resume: Store every run in the folder's `trials/`, and reuse what is stored there.

    Examples:
        >>> study = nrisac.study.Study("mine")
        >>> rows = study.run(scenario).select("car", "bler")
        >>> with study.figure("bler") as ax:
        ...     nrisac.study.draw_estimates(ax, rows["sensing.power_offset_db"], rows)
        wrote results/mine/bler.png
        >>> study.table("bler", rows, show=False)
        wrote results/mine/bler.csv
    """

    def __init__(
        self,
        name: str,
        description: str | None = None,
        *,
        quick: bool = False,
        out: str | Path | None = None,
        workers: int | None = None,
        cluster: Any = None,
        resume: bool = False,
    ) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="few points and trials")
        parser.add_argument("--out", type=Path, help="output folder")
        parser.add_argument("--workers", type=int, help="processes; default: one a core")
        parser.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")
        parser.add_argument("--resume", action="store_true", help="store and reuse the trials")
        parser.set_defaults(quick=quick, out=Path(out or Path("results", name)), workers=workers)
        options = parser.parse_args([] if _arguments_are_a_kernels() else None)
        self.quick: bool = options.quick
        self.out: Path = options.out
        self.workers: int | None = options.workers
        self.cluster: Any = options.cluster or cluster
        self.resume: bool = options.resume or resume

    def run(self, scenario: api.ScenarioLike) -> Results:
        """Run a scenario on the study's workers.

        Args:
            scenario: A Scenario, a dict of its keys, or the path of its file.

        Returns:
            Its results.
        """
        scenario = api.as_scenario(scenario)
        digest = hashlib.sha256(json.dumps(scenario.to_dict(), default=str).encode()).hexdigest()
        folder = self.out / "trials" / digest[:12] if self.resume else None
        with (
            terminal.progress_bar(None) as on_progress,
            running(scenario, folder, self.workers, self.cluster, on_progress) as results,
        ):
            return results

    @contextmanager
    def figure(self, stem: str, rows: int = 1, columns: int = 1, **subplots: Any) -> Iterator[Any]:
        """Give axes to draw on, and then save them as PNG and PDF. A notebook also shows them.

        Args:
            stem: The files' name without its ending.
            rows: The rows of panels.
            columns: The columns of panels.
            **subplots: Passed on to Matplotlib's `subplots`.
        """
        with house_style():
            figure = Figure(figsize=(1.6 + 3.3 * columns, 0.6 + 2.8 * rows))
            yield figure.subplots(rows, columns, **subplots)
            png = save_figure(figure, self.out, stem)
        if hasattr(_shell(), "kernel"):
            _shell().display_pub.publish({"image/png": base64.b64encode(png).decode()})
        print(f"wrote {self.out / stem}.png")

    def table(self, stem: str, table: pd.DataFrame, show: bool = True) -> None:
        """Save a table as CSV.

        Args:
            stem: The file's name without its ending.
            table: The table.
            show: Whether to print it too.
        """
        write_csv(self.out / f"{stem}.csv", table)
        if show:
            print(table.to_string(index=False, float_format=lambda value: f"{value:.4g}"))
        print(f"wrote {self.out / stem}.csv")
