"""Population sizes with their uncertainty."""

from typing import Any

import numpy as np

from capglm.plots.style import axes, legend, line_style, whole_ticks


def sensitivity_plot(table: Any, level: str, ax: Any = None) -> Any:
    """Draw the estimate and its interval against the value assumed, which is the table's index."""
    ax, table = axes(ax), table.sort_index()
    x, colour = table.index.to_numpy(dtype=float), line_style(0)["color"]
    finite = table[["estimate", "lower", "upper"]].replace(np.inf, np.nan)
    handles = ax.plot(x, finite["estimate"], marker="o", label="Estimate", **line_style(0))
    top = 1.05 * np.nanmax([*finite.to_numpy().ravel(), table["observed"].max()])
    upper = np.minimum(table["upper"], top)  # an interval with no upper limit runs off the plot
    handles.append(
        ax.fill_between(
            x, finite["lower"], upper, color=colour, alpha=0.2, linewidth=0, label=f"{level} interval"
        )
    )
    handles.append(ax.axhline(table["observed"].max(), color="0.4", linestyle=":", label="Number seen"))
    ax.set_ylim(top=top)
    if table.index.name == "theta":
        ax.set(xscale="log", xlabel=r"Assumed $\theta$ (above 1 is trap-shy)")
        ax.set_xticks(x[:: len(x) // 9 + 1], [f"{value:.3g}" for value in x[:: len(x) // 9 + 1]])
        ax.minorticks_off()
    else:
        ax.set_xlabel("Largest number of captures fitted")
        whole_ticks(ax)
    ax.set_ylabel("Population size")
    legend(ax, handles)
    return ax


def efficiency_plot(efficiency: Any, ylabel: str, label: str | None, ax: Any = None) -> Any:
    """Add a curve of efficiency against the number of occasions."""
    ax = axes(ax)
    if not (curves := [line for line in ax.lines if line.get_gid() == "efficiency"]):
        ax.axhline(1, color="0.6", linewidth=0.8)
    style = line_style(len(curves))
    curves += ax.plot(efficiency.index, efficiency, marker=".", label=label, gid="efficiency", **style)
    ax.set(xlabel="Number of occasions", ylabel=ylabel)
    whole_ticks(ax)
    if label:
        legend(ax, [line for line in curves if not line.get_label().startswith("_child")])
    return ax
