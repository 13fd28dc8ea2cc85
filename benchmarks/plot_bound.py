"""Draw measured runtime against Lemma 2: python -m benchmarks.plot_bound FILE.png"""

import sys

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .suites.lemma_2 import SWEEPS, exponent, sweep

if __name__ == "__main__":
    figure = Figure((11, 3.8), layout="constrained")
    for ax, variable in zip(figure.subplots(1, 3, sharey=True), SWEEPS, strict=True):
        x, seconds, bound = sweep(variable)
        ax.loglog(x, 1e6 * seconds, "o-", label=f"measured: exponent {exponent(x, seconds):.2f}")
        scaled = 1e6 * seconds[0] * bound / bound[0]
        ax.loglog(x, scaled, "s--", label=f"Lemma 2: exponent {exponent(x, bound):.2f}")
        ax.set_xticks(x, [f"{value:.3g}" for value in x])
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlabel(variable.replace("eps", "ε"))
        ax.grid(alpha=0.3)
        ax.legend(loc="upper left")
    figure.axes[0].set_ylabel("µs per subproblem")
    figure.savefig(sys.argv[1], dpi=100)
