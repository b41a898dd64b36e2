"""A problem that changes: a cart follows a moving target, and plans again at every step of one `lax.scan`."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxmoo as moo

DT, STEPS, GENERATIONS = 0.1, 120, 4
PLAN = moo.Real(-4, 4, shape=4)  # forces, each held for three steps
ALGORITHM = moo.NSGA2(20)


def target(time):
    return jnp.sin(time) + jnp.where(time > 6, 1.5, 0)


def driven(cart, force):
    place, speed, time = cart
    speed += DT * (force - 0.3 * speed * jnp.abs(speed))
    return jnp.array([place + DT * speed, speed, time + DT])


def error_and_effort(forces, cart):
    carts = jax.lax.scan(lambda cart, force: (driven(cart, force),) * 2, cart, jnp.repeat(forces, 3))[1]
    return [jnp.mean((carts[:, 0] - target(carts[:, 2])) ** 2), jnp.mean(forces**2)]


def acted(cart, x, f):
    """Apply the first force of the plan with the best trade-off. Also say what that plan costs."""
    cost = f[:, 0] + 0.01 * f[:, 1]
    return driven(cart, x[cost.argmin(), 0]), cost.min()


def refreshing(key):
    def step(carry, _):
        cart, state = carry
        problem = moo.Problem(error_and_effort, PLAN, args=cart)
        state = ALGORITHM.refresh(state, problem.evaluate(ALGORITHM.remembered(state)))
        for _ in range(GENERATIONS):
            x, state = ALGORITHM.ask(state)
            state = ALGORITHM.tell(state, x, problem.evaluate(x))
        cart, cost = acted(cart, state.population.x, state.population.f)
        return (cart, state), (cart, cost)

    return jax.lax.scan(step, (jnp.zeros(3), ALGORITHM.init(key, PLAN)), length=STEPS)[1]


def restarting(key):
    """With as many evaluations."""

    def step(carry, key):
        cart, x = carry
        problem = moo.Problem(error_and_effort, PLAN, args=cart)
        result = moo.minimize(problem, ALGORITHM, key, generations=GENERATIONS, initial=x)
        cart, cost = acted(cart, result.x, result.f)
        return (cart, result.x), (cart, cost)

    return jax.lax.scan(step, (jnp.zeros(3), jnp.zeros((20, 4))), jax.random.split(key, STEPS))[1]


for controller in (refreshing, restarting):
    carts, costs = jax.lax.map(controller, jax.random.split(jax.random.key(0), 8))
    error = jnp.mean((carts[..., 0] - target(carts[..., 2])) ** 2)
    print(f"{controller.__name__}: the plans cost {costs.mean():.4f}, and the mean squared error is {error:.4f}")
    plt.plot(carts[0, :, 2], carts[0, :, 0], label=controller.__name__)

plt.plot(carts[0, :, 2], target(carts[0, :, 2]), "k:", label="target")
plt.xlabel("time (s)")
plt.ylabel("place (m)")
plt.legend()
plt.savefig("receding_horizon.png", bbox_inches="tight")
