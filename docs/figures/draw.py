"""Redraw the manual's figures."""

from pathlib import Path

from matplotlib import pyplot

import capglm as cg

fits = cg.closed_models(cg.datasets.load("harvest_mouse"), occasions=14)
figure, axes = pyplot.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
fits["M0"].plot_probability(axes[0]).set_title("plot_probability()")
fits["M0"].plot_lower_bound(axes[1]).set_title("plot_lower_bound()")
cg.plot_models(fits, axes[2]).set_title("plot_models()")
figure.savefig(Path(__file__).with_name("harvest_mouse.png"), dpi=90)
