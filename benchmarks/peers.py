"""One seed of a job on each other library, at its fastest settings. Each is imported when it is needed."""

import random
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.job import LAYERS, Job, knapsack, packed


def run_genoxide(job: Job, seed: int) -> np.ndarray:
    import genoxide as gx

    def whole_population(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, g = packed(x, knapsack(job.n_var))
        return f, np.maximum(g, 0).sum(1)

    if job.problem == "knapsack":  # genoxide has no compiled one with two objectives
        problem, genome = whole_population, gx.Binary(job.n_var)
        crossover, mutation = gx.UniformCrossover(), gx.BitFlip(rate=1 / job.n_var)
    else:
        sizes = (job.n_obj,) if job.problem.startswith("wfg") else reversed(job.sizes.values())
        problem = getattr(gx.problems, job.problem.capitalize())(*sizes)
        genome = problem.genome
        crossover, mutation = gx.SimulatedBinaryCrossover(job.sbx[0]), gx.PolynomialMutation(20, rate=1 / job.n_var)
    shared = {"objectives": ["minimize"] * job.n_obj, "crossover": crossover, "mutation": mutation, "seed": seed}
    shared["crossover_rate"] = job.sbx[1]
    if job.algorithm in ("nsga3", "moead"):
        directions = gx.das_dennis(job.n_obj, *LAYERS[job.n_obj, job.pop_size])
    if job.algorithm == "moead":
        algorithm = gx.Moead(genome, weights=directions, decomposition=gx.Pbi(), **shared)
    elif job.algorithm == "nsga3":
        algorithm = gx.Nsga3(genome, reference_directions=directions, eliminate_duplicates=False, **shared)
    else:
        kind = {"nsga2": gx.Nsga2, "spea2": gx.Spea2, "smsemoa": gx.SmsEmoa}[job.algorithm]
        algorithm = kind(genome, population_size=job.pop_size, eliminate_duplicates=False, **shared)
    return algorithm.run(problem, generations=job.generations, batch=job.problem == "knapsack").front_objectives


def run_pygmo(job: Job, seed: int) -> np.ndarray:
    import pygmo as pg

    number = int(job.problem[-1])
    problem = pg.zdt(number, job.n_var) if job.problem.startswith("zdt") else pg.dtlz(number, job.n_var, job.n_obj)
    algorithm = pg.nsga2(gen=job.generations, cr=0.9, eta_c=20, m=1 / job.n_var, eta_m=20, seed=seed)
    return pg.algorithm(algorithm).evolve(pg.population(problem, job.pop_size, seed=seed)).get_f()


def run_pymoo(job: Job, seed: int, own: Any = None) -> np.ndarray:
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.crossover.ux import UX
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    class Knapsack(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            out["F"], out["G"] = packed(x, knapsack(job.n_var))

    rate = {"prob": 1, "prob_var": 1 / job.n_var}
    if job.problem == "knapsack":
        problem = Knapsack(n_var=job.n_var, n_obj=2, n_ieq_constr=2, xl=0, xu=1, vtype=bool)
        operators = {"sampling": BinaryRandomSampling(), "crossover": UX(prob=0.9), "mutation": BitflipMutation(**rate)}
    else:
        problem = own or get_problem(job.problem, **job.sizes)
        operators = {"crossover": SBX(eta=job.sbx[0], prob=job.sbx[1]), "mutation": PM(eta=20, **rate)}
    budget = ("n_gen", job.generations + 1)  # pymoo counts the first population
    last = minimize(problem, _pymoo_algorithm(job, operators), budget, seed=seed).pop  # `.F` may be a subset
    return last.get("F")[last.get("feas")]


def _pymoo_algorithm(job: Job, operators: dict[str, Any]) -> Any:
    from pymoo.algorithms.moo import gde3, moead, nsga2, nsga3, rvea, sms, spea2
    from pymoo.util.ref_dirs import get_reference_directions

    if job.algorithm == "gde3":
        # The paper takes one variable from the mutant and each other with chance 0.2. pymoo forces one
        # only when none was drawn, so it needs this rate to change as many.
        return gde3.GDE3(job.pop_size, CR=0.2 + 0.8 / job.n_var, F=0.5)
    if job.algorithm in ("nsga2", "spea2", "smsemoa"):
        kind = {"nsga2": nsga2.NSGA2, "spea2": spea2.SPEA2, "smsemoa": sms.SMSEMOA}[job.algorithm]
        return kind(job.pop_size, **operators, eliminate_duplicates=False)
    layers = enumerate(LAYERS[job.n_obj, job.pop_size])
    directions = np.concatenate(
        [get_reference_directions("das-dennis", job.n_obj, n_partitions=count, scaling=0.5**i) for i, count in layers]
    )
    if job.algorithm == "moead":
        return moead.MOEAD(directions, **operators)
    return {"nsga3": nsga3.NSGA3, "rvea": rvea.RVEA}[job.algorithm](directions, **operators, eliminate_duplicates=False)


def run_platypus(job: Job, seed: int) -> np.ndarray:
    import platypus

    random.seed(seed)
    problem, mutation = getattr(platypus, job.problem.upper())(), platypus.PM(1, 20)
    if job.algorithm == "paes":
        algorithm = platypus.PAES(problem, divisions=16, capacity=job.pop_size, variator=mutation)
    else:
        variator = platypus.GAOperator(platypus.SBX(0.9, 20), mutation)
        algorithm = platypus.PESA2(problem, job.pop_size // 10, divisions=32, capacity=job.pop_size, variator=variator)
    algorithm.run(job.evaluations)
    return np.array([solution.objectives[:] for solution in algorithm.result])


@cache
def _evomo_workflow(problem: str, n_var: int, n_obj: int, pop_size: int) -> tuple[Any, Any]:
    """The workflow and its step. All seeds share them, since compiling one takes a minute."""
    import torch
    from evomo.algorithms import NSGA2
    from evomo.problems import numerical
    from evox.operators.crossover import simulated_binary
    from evox.workflows import StdWorkflow

    torch.set_default_device("cuda" if torch.cuda.is_available() else "cpu")
    sizes = (n_var,) if problem.startswith("zdt") else (n_var, n_obj)
    crossover = partial(simulated_binary, pro_c=0.9)
    algorithm = NSGA2(pop_size, n_obj, torch.zeros(n_var), torch.ones(n_var), crossover_op=crossover)
    workflow = StdWorkflow(algorithm, getattr(numerical, problem.upper())(*sizes))
    return workflow, torch.compile(workflow.step)


def run_evomo(job: Job, seed: int) -> np.ndarray:
    import torch

    workflow, step = _evomo_workflow(job.problem, job.n_var, job.n_obj, job.pop_size)
    torch.manual_seed(seed)
    with torch.no_grad():
        workflow.algorithm.pop = torch.rand(job.pop_size, job.n_var)
        workflow.init_step()
        for _ in range(job.generations):
            step()
    return workflow.algorithm.fit.cpu().numpy()


PEERS = {"genoxide": run_genoxide, "pygmo": run_pygmo, "pymoo": run_pymoo, "platypus": run_platypus, "evomo": run_evomo}
