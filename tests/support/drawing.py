"""Draw a plot without a screen."""

from matplotlib.figure import Figure


def draw(plot, results, **options):
    ax = Figure().subplots()
    assert plot(results, ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax
