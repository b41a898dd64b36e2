"""A rule that ties the elements of one array together. Operators may break it, and every design is then put back."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo.core.types import AnyArray, Column, Key, Number
from jaxmoo.kernels.bits import scattered, uniform, words
from jaxmoo.kernels.projection import largest


class Ends(NamedTuple):
    """The numbers of a space that may be traced, and so are no part of its rule. The bounds are flat."""

    lower: AnyArray
    upper: AnyArray
    total: Number | None = None


class Restriction:
    """It is part of its space's structure, and is known by its text. Rows are flat here."""

    text: str  # the same in every process

    def kept(self, ends: Ends, x: Column) -> Column:
        """The rows moved onto the rule. A row that keeps it stays as it is, to the bit."""
        raise NotImplementedError

    def excess(self, ends: Ends, x: AnyArray, xp: ModuleType) -> AnyArray:
        """By how much each row breaks the rule, or 0 if by no more than a table's rounding."""
        raise NotImplementedError

    def wanted(self, ends: Ends) -> str:
        raise NotImplementedError

    def sample(self, ends: Ends, key: Key, n: int) -> Column:
        raise NotImplementedError

    def fixed(self, ends: Ends) -> AnyArray:
        """One row that keeps the rule."""
        raise NotImplementedError

    def described(self, ends: Ends) -> dict[str, object]:
        """As plain data, whose keys are part of the journal's format."""
        raise NotImplementedError

    def reduced(self, ends: Ends, x: Column, gradient: Column) -> Column:
        """A gradient in shares of each range, without the part that the rule would undo."""
        return gradient

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Restriction) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return self.text


class Ones(Restriction):
    """From `least` to `most` of `n` bits are set."""

    def __init__(self, n: int, least: int, most: int) -> None:
        self.n, self.least, self.most = n, least, most
        self.text = f"ones={least if least == most else (least, most)}"

    def counted(self, x: Column) -> Column:
        """A column with the allowed number of ones that is nearest to each row's."""
        return jnp.clip(x.sum(1, keepdims=True, dtype=jnp.int32), self.least, self.most)

    def kept(self, ends: Ends, x: Column) -> Column:
        def mended() -> Column:
            # A hash of the row breaks the ties, so that no bit is favoured.
            odd = scattered(jnp.ones((1, 1), jnp.uint32), self.n)
            mixed = scattered(jnp.where(x, odd, 0).sum(1, keepdims=True, dtype=jnp.uint32), self.n)
            return largest(x.astype(jnp.float32) + 0.5 * uniform(mixed, jnp.float32), self.counted(x), self.most)

        return jax.lax.cond((self.excess(ends, x, jnp) > 0).any(), mended, lambda: x)

    def excess(self, ends: Ends, x: AnyArray, xp: ModuleType) -> AnyArray:
        count = (x.astype(bool)).sum(1).astype(float)
        return xp.abs(count - xp.clip(count, self.least, self.most)) / self.n

    def wanted(self, ends: Ends) -> str:
        return f"bits of which {self.least}{f' to {self.most}' * (self.most > self.least)} are set"

    def sample(self, ends: Ends, key: Key, n: int) -> Column:
        """Every count is as likely, since nearly all subsets have one of the largest."""
        draws = uniform(words(key, (n, self.n + 1)), jnp.float32)
        counts = self.least + (draws[:, :1] * (self.most - self.least + 1)).astype(jnp.int32)
        return largest(draws[:, 1:], counts, self.most)

    def fixed(self, ends: Ends) -> AnyArray:
        return np.arange(self.n) < self.least

    def described(self, ends: Ends) -> dict[str, object]:
        return {"ones": [self.least, self.most]}
