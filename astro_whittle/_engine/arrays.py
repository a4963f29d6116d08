"""Names for the arrays that the package passes around."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: A number in compiled code; a number or an array under NumPy.
Values = Any
