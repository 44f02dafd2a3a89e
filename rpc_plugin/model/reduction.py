"""The rectangle of gates that a long brickwork reduces to."""


def rectangle_shape(steps: int, offset: int) -> tuple[int, int]:
    """The a × b gates that a long brickwork reduces to. Either may be 0 or less: no gate is left.

    >>> rectangle_shape(3, 0), rectangle_shape(3, 1), rectangle_shape(3, -2)
    ((3, 3), (4, 3), (2, 4))
    """
    return steps - (-offset // 2), steps - offset // 2
