"""The numbers that steer `Adaptive`. `scripts/bench adaptive` tunes them."""

from typing import NamedTuple

from jaxmoo.core import Number


class Constants(NamedTuple):
    # The share of the children that chains breed, which falls at a turning point of the run.
    early: Number = 0.95
    late: Number = 0.2
    turn: Number = 0.6
    width: Number = 0.1
    busy: Number = 0.02  # the chains' pace at which half of their lead in that share is gone
    warm: Number = 0.06  # of the run, in which the members lead, since they are still varied
    # Parents and mates.
    pressure: Number = 1.8  # favours the members with the most hypervolume
    haste: Number = 0.16  # is added to that, and more in a short run
    among_chains: Number = 0.75  # of a chain's mates
    from_chains: Number = 0.1  # of a member's mates
    suitors: Number = 10.0  # of whom a near mate is the nearest, at most
    # The chains.
    spread: Number = 0.95  # of their anchors
    beyond: Number = 1.1  # the ends' anchors lie so much farther out
    smoothing: Number = 0.06  # of the Tchebycheff function
    foreign: Number = 0.45  # the chance that a member's child is offered to a chain
    rise: Number = 19.0  # of the logarithm of a penalty in a whole run, while its chain is infeasible
    fall: Number = 62.0
    least_penalty: Number = -6.0
    uphill_first: Number = 0.15  # the share of steps that are taken although they are worse
    uphill_last: Number = 0.0011
    stalled: Number = 0.0002  # the chains' gain in a thousand evaluations at which they start afresh
    # The credit of moves.
    floor: Number = 0.4  # the share of the children that goes to moves whatever their credit
    greed: Number = 1.0  # the power of a move's gains, to which its odds are in proportion
    fading: Number = 0.09  # in a hundred evaluations
    trying: Number = 0.4  # raises the floor for bits in a short run
    forgetting: Number = 0.06  # and this the fading
    chain_power: Number = 0.5  # of a gain, as it is credited
    member_power: Number = 0.5
    drift: Number = 0.02  # by which a step's length shrinks for want of gains
    # The moves.
    cross_floor: Number = 3.0  # each floor is a part of `floor`, in which the other moves count 1
    cross_bonus: Number = 1.5
    redraw_floor: Number = 3.0
    far_floor: Number = 1.2
    cross_rate: Number = 0.25  # the share of the variables that come from the mate
    blur: Number = 0.06  # of the distance to the mate
    kicks: Number = 0.3  # the chance that a crossed child is kicked too
    kick_floor: Number = 4.0
    add_floor: Number = 1.0  # of the moves that try new bits
    cross_decades: Number = 3.0  # powers of ten over which its kick ranges
    decades: Number = 1.2
    isotropic: Number = 0.15  # of a learnt step
    reach: Number = 1.0  # how many chains away the past of another is consulted
    mate_donors: Number = 0.89  # the share of a member's donors that are its mates
    memory: Number = 1.0  # the share of the run that the chains' past spans
    slope_reach: Number = 0.27  # on the scaled front, over which a secant counts
    slope_local: Number = 5.0  # the squared length, in usual steps, at which a secant counts half
    slope_damping: Number = 0.2


SMOOTH = Constants()
DISCRETE = Constants(
    early=0.93, late=0.1, turn=0.71, width=0.02, busy=1e-9, warm=0.0, pressure=2.2, suitors=18.0,
    spread=1.7, beyond=1.5, smoothing=0.26, foreign=0.0, rise=270.0, fall=840.0, stalled=0.0,
    floor=0.1, greed=1.5, fading=0.021, chain_power=1.0, cross_floor=1.0, cross_bonus=1.0, reach=2.9,
)  # fmt: skip
