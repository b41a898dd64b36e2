"""Pictures of results, on matplotlib.

Each takes a `Result` of one run or many, or a plain array with `names=` and `maximize=`. Those of fronts also take
a `Journal` or an ask/tell state. Values keep the user's signs, and names are never read as markup. With `ax=` a plot
is drawn there, in the next colour, and pyplot is left alone; without, it opens a pyplot figure.
"""

from jaxmoo.analysis.plot._fronts import front, matrix, parallel
from jaxmoo.analysis.plot._history import animate, convergence
from jaxmoo.analysis.plot._surfaces import attainment

__all__ = ["animate", "attainment", "convergence", "front", "matrix", "parallel"]
