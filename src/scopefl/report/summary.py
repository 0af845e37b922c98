"""A run at a glance."""

import io

from matplotlib.figure import Figure

from scopefl.simulation.folder import Run


def summary_png(run: Run) -> bytes:
    figure = Figure(figsize=(9, 3), layout="constrained")
    columns = ("accuracy", "mean_reward", "mean_latency_ms")
    for axes, column in zip(figure.subplots(1, 3), columns, strict=True):
        axes.plot(run.rounds["round"], run.rounds[column])
        axes.set(xlabel="round", ylabel=column)
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
