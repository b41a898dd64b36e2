"""A stand-alone solver, as an engineer might have it: a ribbed cantilever plate under a load at its tip.

It reads `name = value` lines, prints its results in the same way, and knows nothing of jaxmoo.
Try it: python bracket_solver.py [FILE]
"""

import sys
from pathlib import Path

MATERIALS = {"steel": (7850, 210e9, 235e6), "aluminium": (2700, 70e9, 160e6)}  # kg/m³, Pa and Pa
LENGTH, WIDTH, LOAD = 0.3, 0.08, 400.0  # m, m and N
SAMPLE = "material = steel\nsheet = 2.0\nribs = 4\nheight = 20"

text = Path(sys.argv[1]).read_text() if sys.argv[1:] else SAMPLE
design = dict(line.split(" = ") for line in text.splitlines())
density, modulus, strength = MATERIALS[design["material"]]
sheet, ribs, height = float(design["sheet"]) / 1000, int(design["ribs"]), float(design["height"]) / 1000
if height / sheet > 35:
    sys.exit("the ribs are too slender to mesh")

plate, webs = WIDTH * sheet, ribs * sheet * height
centre = (plate * sheet / 2 + webs * (sheet + height / 2)) / (plate + webs)
inertia = plate * (sheet**2 / 12 + (centre - sheet / 2) ** 2) + webs * (
    height**2 / 12 + (sheet + height / 2 - centre) ** 2
)
stress = LOAD * LENGTH * (sheet + height - centre) / inertia
print("mass =", 1000 * density * LENGTH * (plate + webs))
print("sag =", 1000 * LOAD * LENGTH**3 / (3 * modulus * inertia))
print("overload =", stress / strength - 1)
print("stress =", stress / 1e6)
