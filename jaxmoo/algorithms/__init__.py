"""Functions that find an algorithm by its name."""

from collections.abc import Callable

from jaxmoo.algorithms.adaptive import Adaptive
from jaxmoo.algorithms.agemoea2 import AGEMOEA2
from jaxmoo.algorithms.base import Algorithm
from jaxmoo.algorithms.ccmo import CCMO
from jaxmoo.algorithms.classic.dmoea import DMOEA
from jaxmoo.algorithms.classic.dpga import DPGA
from jaxmoo.algorithms.classic.konaksmith import KonakSmith
from jaxmoo.algorithms.classic.microga import MicroGA
from jaxmoo.algorithms.classic.moga import MOGA
from jaxmoo.algorithms.classic.mogls import MOGLS
from jaxmoo.algorithms.classic.mpaes import MPAES
from jaxmoo.algorithms.classic.npga import NPGA
from jaxmoo.algorithms.classic.nrsga import NRSGA
from jaxmoo.algorithms.classic.nsga import NSGA
from jaxmoo.algorithms.classic.paes import PAES
from jaxmoo.algorithms.classic.pesa import PESA, PESA2
from jaxmoo.algorithms.classic.predatorprey import PredatorPrey
from jaxmoo.algorithms.classic.raytaiseow import RayTaiSeow
from jaxmoo.algorithms.classic.rdga import RDGA
from jaxmoo.algorithms.classic.rudolph import Rudolph
from jaxmoo.algorithms.classic.rwga import RWGA
from jaxmoo.algorithms.classic.spea import SPEA
from jaxmoo.algorithms.classic.vega import VEGA
from jaxmoo.algorithms.classic.wbga import WBGA
from jaxmoo.algorithms.gde3 import GDE3
from jaxmoo.algorithms.ibea import IBEA
from jaxmoo.algorithms.lmocso import LMOCSO
from jaxmoo.algorithms.mocma import MOCMA
from jaxmoo.algorithms.moead import MOEAD
from jaxmoo.algorithms.moes import MOES
from jaxmoo.algorithms.nsga2 import NSGA2
from jaxmoo.algorithms.nsga3 import NSGA3
from jaxmoo.algorithms.rnsga2 import RNSGA2
from jaxmoo.algorithms.rvea import RVEA
from jaxmoo.algorithms.smpso import SMPSO
from jaxmoo.algorithms.smsemoa import SMSEMOA
from jaxmoo.algorithms.spea2 import SPEA2
from jaxmoo.algorithms.surrogate import Surrogate
from jaxmoo.core.checks import known

__all__ = ["get", "names"]

_CLASSES = (
    NSGA2, NSGA3, MOEAD, RVEA, SMSEMOA, IBEA, GDE3, SPEA2,
    SPEA, PAES, PESA, PESA2, NRSGA, RayTaiSeow, RDGA, MicroGA, Rudolph, DPGA,
    VEGA, WBGA, RWGA, MOGA, NSGA, NPGA, PredatorPrey, MOGLS, MPAES,
    Surrogate, CCMO, MOCMA, RNSGA2, KonakSmith, DMOEA, MOES, SMPSO, AGEMOEA2, LMOCSO, Adaptive,
)  # fmt: skip
_REGISTRY: dict[str, Callable[..., Algorithm]] = {algorithm.__name__.lower(): algorithm for algorithm in _CLASSES}


def names() -> list[str]:
    """Return the lower-case names of all algorithms, any of which `algorithms.get` accepts."""
    return list(_REGISTRY)


def get(name: str, **options: object) -> Algorithm:
    """Build an algorithm from its name.

    Args:
        name: One of `algorithms.names()`.
        **options: The arguments of that algorithm's class, such as `pop_size`.

    >>> get("nsga2", pop_size=40).pop_size
    40
    """
    return _REGISTRY[known("algorithm", name, _REGISTRY)](**options)
