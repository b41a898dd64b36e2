"""An external solver on four workers, begun from last month's spreadsheet.

Kill it at any moment, and run it again: it pays only for the calls that were under way.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import jaxmoo as moo

HERE = Path(__file__).parent
space = {
    "material": moo.Choice(["steel", "aluminium"]),
    "sheet": moo.Ordered([1.0, 1.5, 2.0, 3.0, 4.0]),  # the thicknesses in stock, in mm
    "ribs": moo.Integer(2, 12, step=2),
    "height": moo.Real(5, 40, step=0.5),
}
solver = moo.Command([sys.executable, HERE / "bracket_solver.py", "design.txt"], input="design.txt")
problem = moo.HostProblem(
    solver, space, n_obj=2, n_ieq=1, names=["mass", "sag"], constraint_names=["overload"], workers=4, timeout=60
)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "an evaluation failed")  # slender ribs fail to mesh, and the journal says so
    options = {"journal": "bracket.sqlite", "initial": HERE / "bracket_last_month.csv", "asynchronous": True}
    print(moo.minimize(problem, moo.NSGA2(pop_size=20), seed=0, evaluations=300, **options))

    journal = moo.Journal("bracket.sqlite")
    journal.to_csv("bracket_all.csv")
    journal.result().to_csv("bracket_front.csv")
    design, (mass, sag) = moo.choose.knee(journal)
    print(f"The knee weighs {mass:.0f} g and sags {sag:.2f} mm:", *(f"{k}={v}" for k, v in design.items()))

    x, f = journal.result().front()
    for material in dict.fromkeys(x["material"]):
        plt.loglog(*f[x["material"] == material].T, "o", label=material)
    plt.xlabel("mass (g)")
    plt.ylabel("sag (mm)")
    plt.minorticks_off()
    plt.xticks(masses := [200, 500, 1000, 2000, 5000], masses)
    plt.legend()
    plt.savefig("bracket.png", bbox_inches="tight")
