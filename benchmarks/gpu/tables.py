"""What is measured, in order of worth, and how each row reads."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import NamedTuple

from benchmarks.gpu.trials import Outcome, Trial

ON_CPU = (("JAX_PLATFORMS", "cpu"),)
PUBLISHED = {  # CUDA-MOEA's milliseconds a generation, by its authors on an RTX PRO 6000
    "nsga3": {256: 0.482, 1024: 0.495, 4096: 0.812, 16_384: 1.96, 32_768: 5.14},
    "rvea": {256: 0.155, 1024: 0.168, 4096: 0.267, 16_384: 0.681, 32_768: 1.62},
}
_NAMES = {"nsga2": "NSGA-II", "nsga3": "NSGA-III", "rvea": "RVEA", "auto": '"auto"'}
_LOOPS_IN_GRAPHS = "FUSION,CUBLAS,CUBLASLT,CUDNN,CUSTOM_CALL,CONDITIONAL,DYNAMIC_SLICE_FUSION,WHILE"


class Row(NamedTuple):
    labels: tuple[str, ...]
    trials: tuple[Trial, ...]


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[Row]
    cells: Callable[[Sequence[Trial], Sequence[Outcome]], list[str]]


def checks(names: Sequence[str]) -> Table:
    rows = [Row((name,), (Trial("check", name),)) for name in names]
    return Table(
        "Checks against NumPy", ("Check", "Result"), rows, lambda _, out: [_failure(out[0]) or str(out[0].quality)]
    )


def seeds() -> Table:
    def row(count: int) -> Row:
        ours = Trial("eager", seeds=count)
        return Row((f"{count:,}",), (ours, ours._replace(side="plain"), _on_cpu(ours, 1024)))

    title = "NSGA-II on ZDT1, with 100 members and 250 generations"
    return Table(
        title, ("Seeds", *_columns("Hypervolume", "plain JAX", "CPU")), [*map(row, (1, 64, 1024, 4096, 16_384))], _times
    )


def large() -> Table:
    peers = [name for name in ("cuda_moea", "evomo") if find_spec(name)][:1]
    rows = [
        Row(
            (_NAMES[name], f"{members:,}", f"{ms:g}"), tuple(_dtlz1(name, members, side) for side in ("jitted", *peers))
        )
        for name, sizes in PUBLISHED.items()
        for members, ms in sizes.items()
    ]
    title = "CUDA-MOEA's jobs: DTLZ1 with 500 variables and 3 objectives, for 100 generations"
    header = (
        "Algorithm",
        "Members",
        "Published for an RTX PRO 6000 (ms)",
        *_columns("Median sum of objectives", *peers),
    )
    return Table(title, header, rows, _times)


def own_problems() -> Table:
    network = Trial("eager", problem="network", seeds=256, generations=100)
    jobs = [Trial("eager", "auto", seeds=1024), network, network._replace(algorithm="auto")]
    rows = [Row((_described(job),), (job, _on_cpu(job, 64))) for job in jobs]
    return Table('"auto", and a network\'s weights', ("Job", *_columns("Hypervolume", "CPU")), rows, _times)


def choices() -> Table:
    many, one, kernels = Trial("eager", seeds=1024), Trial("eager"), "jaxmoo.kernels"
    nsga3, rvea = ({size: _dtlz1(name, size) for size in PUBLISHED[name]} for name in PUBLISHED)
    graphs = f"--xla_gpu_enable_command_buffer={_LOOPS_IN_GRAPHS}"
    tried = [
        ("while loops in CUDA graphs", "XLA_FLAGS", graphs, [many, one, nsga3[1024], rvea[1024]]),
        ("no strides", "jaxmoo.engine.loop.STRIDE", 1, [one]),
        ("crowding as for many points", f"{kernels}.dense.MOST_CROWDED", 0, [many, one]),
        ("all pairs up to 512 points", f"{kernels}.dense.MOST_POINTS", 512, [nsga3[1024], rvea[1024]]),
        ("all pairs up to 8,192 points", f"{kernels}.dense.MOST_POINTS", 8192, [nsga3[4096], rvea[4096]]),
        ("two fronts a round", f"{kernels}.platform.STEPS_A_ROUND", 2, [many]),
        ("a table of bits, not the grid", f"{kernels}.ranking.GRID_FROM", 2**20, [nsga3[16_384]]),
        ("every direction, not windows", f"{kernels}.nearest.WINDOWS_FROM", 2**20, [rvea[16_384]]),
    ]
    rows = [
        Row((label, _described(job)), (job, job._replace(changes=((name, value),))))
        for label, name, value, jobs in tried
        for job in jobs
    ]
    header = ("Other choice", "Job", "As it is (ms)", "With the other (ms)", "Winner")
    return Table("The engine's choices", header, rows, _winner)


def _dtlz1(name: str, members: int, side: str = "jitted") -> Trial:
    return Trial(side, name, "dtlz1", members, generations=100)


def _on_cpu(trial: Trial, most_seeds: int) -> Trial:
    """Past a few seeds for each core, a CPU's time grows in proportion, and measuring it would take minutes."""
    return trial._replace(seeds=min(trial.seeds, most_seeds), changes=ON_CPU)


def _described(job: Trial) -> str:
    size = f"{job.members:,} members" if job.problem == "dtlz1" else f"{job.seeds:,} seed{'s' * (job.seeds > 1)}"
    return f"{_NAMES[job.algorithm]}, {'a network' if job.problem == 'network' else job.problem.upper()}, {size}"


def _columns(quality: str, *others: str) -> tuple[str, ...]:
    return "jaxmoo (ms)", *(f"{name} (ms)" for name in others), quality, "First call (s)"


def _failure(outcome: Outcome) -> str:
    return outcome.failure and f"**failed**: {outcome.failure.replace('|', '/')}"


def _ms(trial: Trial, outcome: Outcome, seeds: int) -> float:
    return 1e3 * outcome.seconds / trial.generations * seeds / trial.seeds


def _times(trials: Sequence[Trial], outcomes: Sequence[Outcome]) -> list[str]:
    times, cells = [_ms(*pair, trials[0].seeds) for pair in zip(trials, outcomes, strict=True)], []
    for i, (trial, outcome, ms) in enumerate(zip(trials, outcomes, times, strict=True)):
        ratio = f" ({ms / times[0]:.2f}x)" if i and times[0] else ""
        scaled = f", scaled from {trial.seeds:,} seeds" * (trial.seeds != trials[0].seeds)
        cells.append(_failure(outcome) or f"{ms:.3g}{ratio}{scaled}")
    quality = " / ".join("-" if each.failure else f"{each.quality:.5g}" for each in outcomes)
    return [*cells, quality, " / ".join("-" if each.failure else f"{each.first:.0f}" for each in outcomes)]


def _winner(trials: Sequence[Trial], outcomes: Sequence[Outcome]) -> list[str]:
    ours, other = (_ms(*pair, trials[0].seeds) for pair in zip(trials, outcomes, strict=True))
    cells = [_failure(outcome) or f"{ms:.3g}" for outcome, ms in zip(outcomes, (ours, other), strict=True)]
    if not (ours and other):
        return [*cells, "-"]
    gain = max(ours, other) / min(ours, other)
    return [*cells, "a tie" if gain < 1.05 else f"{'as it is' if ours < other else '**the other**'}, by {gain:.2f}x"]
