"""Raw sections, as a stack or as a list of any sizes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._blocks.arrays import Array, check_stack, read
from .._blocks.lazy import section_reader
from .._common.errors import StereologyError


def section_shapes(stack: Array) -> tuple[tuple[int, ...], ...]:
    if not isinstance(stack, list | tuple):
        check_stack(stack)
        return (tuple(stack.shape[1:]),) * stack.shape[0]
    if any(np.ndim(section) != 2 for section in stack):
        raise StereologyError("Each section must be a 2D grey image. Choose one channel first.")
    return tuple(tuple(section.shape) for section in stack)


def read_section(stack: Array, z: int) -> np.ndarray:
    return read(stack[z], np.s_[:]) if isinstance(stack, list | tuple) else read(stack, z)


def sections_in_turn(stack: Array) -> Callable[[int], np.ndarray]:
    """For a stack that is gone through once, and not edited meanwhile."""
    is_list = isinstance(stack, list | tuple)
    return partial(read_section, stack) if is_list else section_reader(stack)
