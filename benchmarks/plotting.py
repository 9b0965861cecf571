"""One look for every benchmark's plots, and one way to write its results."""

import json
import os
import platform
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

RESULTS = Path("results")

# From Okabe and Ito's palette, which survives colour blindness.
EVENLOAD = "#0072B2"
KUBE_SCHEDULER = "#D55E00"
OTHERS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9")
MUTED = "#666666"


def new_figure(width_inches: float, height_inches: float) -> Figure:
    matplotlib.rcParams.update(
        {
            "font.size": 11,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "axes.grid.axis": "y",
            "axes.axisbelow": True,
            "grid.color": "#e5e5e5",
            "legend.frameon": False,
        }
    )
    return Figure(figsize=(width_inches, height_inches), layout="constrained", facecolor="white")


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"wrote {path}")


def save_json(results: dict[str, Any], path: Path) -> None:
    """Write the results, with the hardware that they were measured on."""
    memory_gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    machine = {"cores": os.cpu_count(), "memoryGiB": round(memory_gib), "python": platform.python_version()}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"machine": machine, **results}, indent=1) + "\n")
    print(f"wrote {path}")
