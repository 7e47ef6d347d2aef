"""The names by which users ask for one part of a solution."""

NAMES = ("x", "g", "lam_x", "lam_g", "f")


def part(of: str, n: int, m: int) -> slice | int:
    """Where `of` lies in the vector (x, g, lam_x, lam_g, f)."""
    if not isinstance(of, str) or of not in NAMES:
        raise ValueError(f"of must be one of {', '.join(map(repr, NAMES))}, not {of!r:.60}")
    size = n + m
    places: tuple[slice | int, ...] = slice(n), slice(n, size), slice(size, size + n), slice(size + n, 2 * size), -1
    return places[NAMES.index(of)]
