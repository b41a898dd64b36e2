"""What algorithms are built on."""

from jaxmoo.algorithms.base.algorithm import Algorithm, Next, crowded_best, share_of_population
from jaxmoo.algorithms.base.noisy import Resampling
from jaxmoo.algorithms.base.reference import DirectionBased
from jaxmoo.algorithms.base.replacement import Archiving, Generational, GridArchiving, Working
