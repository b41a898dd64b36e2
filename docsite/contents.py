"""Which names the reference has, and on which page. Listing a name or a member here makes it public for good."""

from types import ModuleType
from typing import NamedTuple

import jaxmoo as moo
from jaxmoo.algorithms.base.state import State
from jaxmoo.problems.builtin import BuiltinProblem


class Entry(NamedTuple):
    name: str
    value: object
    members: tuple[str, ...] = ()  # its public methods and properties; other attributes are in its docstring
    is_built: bool = True  # users call its constructor
    title: str | None = None  # for a thing that users meet, but that has no public name


class Page(NamedTuple):
    name: str
    title: str
    introduction: str
    entries: list[Entry]


PREFACE = """\
This reference lists everything that is public in jaxmoo, and all of it keeps working in later releases. Other modules,
and any name that the manual does not mention, are private. To learn by example, start with [the manual](index.md).

Every name is reached from the package, and the examples assume these imports:

```python
import numpy as np
import jaxmoo as moo

print(moo.__version__)  # the release
```

In a signature, the arguments after `*` must be passed by name. Three terms from JAX appear often:

- A *pytree* is an array, or any nesting of dicts, lists and tuples that holds arrays.
- JAX *traces* a function by running it once on placeholders, and compiles what it saw. So a traced function must use
  `jax.numpy`, and its Python does not run again for each candidate.
- A *key* is JAX's source of random numbers, such as `jax.random.key(0)`."""

_FIRST = {"NoProgress", "Deb", "hypervolume", "front", "knee"}  # in their modules, as the ones to read first
RETURNED = ("Result", "Study", "TuningResult", "Importance", "Robustness")  # users never build these
_MEMBERS = {
    "Problem": "fn n_obj evaluate repair allowed",
    "Evaluation": "violation",
    "Real": "around",
    "Choice": "options",
    "Ordered": "options",
    "Result": "stop_reason front to_pandas to_csv save",
    "Population": "size feasible occupied evaluated genes violations take join put only without_x",
    "Journal": "to_pandas to_csv result ask tell",
    "Algorithm": "ask_size constraint_rule init ask tell remembered refresh survive choose_parents breed "
    "first_memory take_outsiders crossover_for_reals vary vary_pairs mutate allowed merge dominance",
    "Islands": "pop_size init ask tell remembered refresh",
    "constraints.Deb": "beats severity",
    "Study": "table curves summary write",
    "TuningResult": "summary",
    "Importance": "to_pandas to_csv",
    "Robustness": "to_pandas to_csv",
}


def _named(names: str, home: ModuleType = moo, prefix: str = "") -> list[Entry]:
    """A module brings all its public names."""
    found: list[Entry] = []
    for name in names.split():
        value, members = getattr(home, name), _MEMBERS.get(prefix + name, "")
        found.append(Entry(prefix + name, value, tuple(members.split()), is_built=name not in RETURNED))
        if isinstance(value, ModuleType):
            found += _named(" ".join(sorted(value.__all__, key=lambda each: each not in _FIRST)), value, f"{name}.")
    return found


SECTIONS = {
    "Problems and runs": [
        Page(
            "problems",
            "Problems and evaluations",
            "A problem holds the function to optimise and the space of its variables. The manual shows how to "
            "[define one](../problems.md), and how to use [a simulator](../simulators.md), "
            "[an external program](../external-programs.md), [a pymoo problem](../pymoo.md) or "
            "[a built-in one](../builtin-problems.md).",
            [
                *_named("Problem Evaluation HostProblem Command from_pymoo from_coco problems"),
                Entry("problem", BuiltinProblem, ("pareto_front",), is_built=False, title="A built-in problem"),
            ],
        ),
        Page(
            "spaces",
            "Spaces",
            "A space says which values a variable can take. To mix kinds of variables, put several spaces in a dict. "
            "The manual has [examples of each](../spaces.md), and of [spaces with rules](../rules.md).",
            _named("Real Simplex Integer Binary Choice Ordered Permutation BinaryCoded Conditional"),
        ),
        Page(
            "runs",
            "Runs",
            "These functions run a search, improve its outcome, and end it early. The manual has examples under "
            "[running](../running.md), [noisy problems](../noise.md) and [refining with gradients](../gradients.md).",
            _named("minimize refine stop"),
        ),
        Page(
            "results",
            "Results and files",
            "These hold what a search has found, and keep it on disk. The manual has examples under "
            "[results](../results.md) and [costly evaluations](../journal.md), and describes "
            "[the file formats](../file-formats.md).",
            _named("Result load Population Journal save_state load_state"),
        ),
    ],
    "Algorithms": [
        Page(
            "algorithms",
            "Current algorithms",
            "Pass one of these algorithms to `minimize`. Each also has the methods `init`, `ask` and `tell` of "
            "`Algorithm`. The manual helps you [choose one](../algorithms.md), and shows `Islands` "
            "[on several devices](../scale.md).",
            _named("NSGA2 NSGA3 MOEAD RVEA SMSEMOA IBEA GDE3 SPEA2 Surrogate CCMO MOCMA MOES RNSGA2")
            + _named("SMPSO AGEMOEA2 LMOCSO Adaptive Islands recommend algorithms"),
        ),
        Page(
            "older-algorithms",
            "Older algorithms",
            "These algorithms are for teaching and comparison. They are used like the "
            "[current ones](algorithms.md). The manual has [an overview of them](../classic-algorithms.md).",
            _named("SPEA PAES MPAES PESA PESA2 MicroGA RDGA DMOEA KonakSmith NRSGA RayTaiSeow Rudolph DPGA")
            + _named("RWGA MOGLS VEGA WBGA MOGA NSGA NPGA PredatorPrey"),
        ),
        Page(
            "algorithm-class",
            "The Algorithm class",
            "This page has the arguments and methods that all algorithms share, and those with which you write "
            "your own. The manual shows [how to write one](../own-algorithms.md).",
            [
                *_named("Algorithm field"),
                Entry("state", State, ("population",), is_built=False, title="The state of an algorithm"),
            ],
        ),
        Page(
            "constraints",
            "Constraint rules and directions",
            "These are values for two options of [the algorithms](algorithms.md), `constraints=` and `directions=`. "
            "The manual explains [how constraints are handled](../constraints.md).",
            _named("constraints directions"),
        ),
    ],
    "Operators": [
        Page(
            "operators",
            "Crossover and mutation",
            "Operators make children from parents. Pass them to an algorithm as `crossover=` and `mutation=`. They "
            "work on genes, which `Population.genes` explains. The manual lists "
            "[each space's defaults](../operators.md).",
            [
                *_named("SBX UniformCrossover OnePointCrossover TwoPointCrossover OrderCrossover"),
                *_named("PartiallyMappedCrossover EdgeCrossover PolynomialMutation"),
                *_named("GaussianMutation BitFlipMutation ResetMutation SwapMutation InversionMutation InsertMutation"),
                Entry("crossover", moo.SBX.__call__, title="Calling a crossover"),
                Entry("mutation", moo.PolynomialMutation.__call__, title="Calling a mutation"),
            ],
        )
    ],
    "Kernels and parts": [
        Page(
            "parts",
            "Dominance and parts",
            "These functions work on plain arrays. Use them to rank a table of your own, or to write a subclass of "
            "`Algorithm`.",
            _named("dominance_matrix non_dominated_rank crowding_distance parts"),
        )
    ],
    "Analysis": [
        Page(
            "indicators",
            "Quality indicators",
            "These functions score a front. The manual has [their formulas and limits](../indicators.md).",
            _named("indicators"),
        ),
        Page(
            "studies",
            "Studies and tuning",
            "A study runs several algorithms on several problems, and tests which do better. The manual shows "
            "[how to run one](../studies.md), and how to [tune the algorithms](../tuning.md) for it.",
            _named("compare Study tune TuningResult"),
        ),
        Page(
            "plots",
            "Plotting and choosing",
            "These functions draw a result, and pick designs from its front. The manual has "
            "[examples with pictures](../plots.md).",
            _named("plot choose"),
        ),
        Page(
            "sensitivity",
            "Importance and robustness",
            "These functions say which variables matter, and what tolerances do to a design. The manual has "
            "[examples, and their accuracy](../sensitivity.md).",
            _named("importance robustness"),
        ),
        Page(
            "reports",
            "Reports of importance and robustness",
            "These hold what [the two functions](sensitivity.md) have found. Each prints as a table.",
            _named("Importance Robustness"),
        ),
    ],
}
