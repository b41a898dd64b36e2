"""jaxtyping's names. Only type checkers import it, since it would double the time that our own import takes."""

from types import GenericAlias
from typing import TYPE_CHECKING

from jax import Array
from jax.typing import ArrayLike

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Integer, Num, PyTree, PyTreeDef, Shaped, UInt, UInt8, UInt32
    from jaxtyping import Key as Keys
else:
    from jax.tree_util import PyTreeDef

    Bool, Float, Int, Integer, Keys, Num, PyTree, Shaped, UInt, UInt8, UInt32 = (
        type(name, (), {"__class_getitem__": classmethod(GenericAlias)})
        for name in "Bool Float Int Integer Keys Num PyTree Shaped UInt UInt8 UInt32".split()  # noqa: SIM905
    )

__all__ = [
    "Array", "ArrayLike", "Bool", "Float", "Int", "Integer", "Keys", "Num", "PyTree", "PyTreeDef", "Shaped", "UInt",
    "UInt8", "UInt32",
]  # fmt: skip
