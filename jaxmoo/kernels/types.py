"""The kernels' names of types. Along an axis, `n` counts points and `m` objectives."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from jaxmoo._typing import Array, Bool, Float, Int, Keys, Num, UInt32

AnyArray: TypeAlias = Array | np.ndarray
Key: TypeAlias = Keys[Array, ""]
Count: TypeAlias = Int[Array, ""]
Index: TypeAlias = int | Count
Flag: TypeAlias = Bool[Array, ""]
Value: TypeAlias = Float[Array, ""]
Ints: TypeAlias = Int[Array, " n"]
Floats: TypeAlias = Float[Array, " n"]
Mask: TypeAlias = Bool[Array, " n"]
IntRows: TypeAlias = Int[Array, "m n"]
FloatRows: TypeAlias = Float[Array, "m n"]
Words: TypeAlias = UInt32[Array, "*shape"]
Reals: TypeAlias = Float[Array, "*shape"]
Flags: TypeAlias = Bool[Array, "*shape"]
Points: TypeAlias = Sequence[Num[Array, "..."]] | Num[Array, "m ..."]  # objectives first; the other axes broadcast
Carry: TypeAlias = tuple[Array, ...]  # the state of a loop
Triple: TypeAlias = tuple[Array, Array, Array]
