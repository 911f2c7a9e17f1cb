"""How the estimates of the exponents settle."""

import xarray as xr

from swingsim._results.drawing.canvas import Canvas
from swingsim._results.drawing.style import GREY, PALETTE, legend, tidy
from swingsim._results.drawing.sweep_curves import draw_sweep
from swingsim._results.locked_states import label_of
from swingsim._results.text.measures import Measures


def plot(result: xr.Dataset, canvas: Canvas) -> None:
    axes = canvas.axes(9.0, 4.5)
    for rank, colour in zip(range(result.sizes["rank"]), PALETTE, strict=False):
        own = result.isel(rank=rank)
        axes.plot(own["time"], own["running_exponent"], color=colour, label=f"{float(own['exponent']):+.3g}")
        axes.axhspan(float(own["exponent_low"]), float(own["exponent_high"]), color=colour, alpha=0.2, linewidth=0)
    axes.axhline(0.0, color=GREY, linewidth=0.8, zorder=0)
    title = f"The Lyapunov exponents as the run goes on: {result['motion'].item()}"
    tidy(axes, x=Measures.of(result).time_label, y=label_of(result, "exponent", "estimate so far"), title=title)
    legend(axes, title="exponent, shaded\nover its 95% interval")


def plot_sweep(result: xr.Dataset, canvas: Canvas) -> None:
    label, title = label_of(result, "exponent", "exponent"), "The largest Lyapunov exponent: chaos lies above 0"
    draw_sweep(result, canvas, result["largest_exponent"], y=label, title=title).axhline(0.0, color=GREY, linewidth=0.8)
