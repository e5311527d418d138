"""Count frames by a camera's ids, which start anywhere and may wrap."""

LARGEST_SHORT_ID = 65_535  # GigE Vision's block ids go from here to 1


def frames_between(earlier_id: int, later_id: int) -> int:
    """1 for neighbours, and one more for each frame lost between them; 1 also if the ids make no sense."""
    if later_id > earlier_id:
        return later_id - earlier_id
    wrapped = later_id + LARGEST_SHORT_ID - earlier_id
    return wrapped if earlier_id <= LARGEST_SHORT_ID and 0 < wrapped < LARGEST_SHORT_ID // 2 else 1
