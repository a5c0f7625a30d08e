"""The loops behind `_geodesics`, which Numba compiles. They may neither allocate nor raise.

The first two go through some `vertices`. For each they list the vertices of a higher number that they find in `others`,
with their `lengths`, and note how many in `counts`. If the lists are full they stop short. `distances` is infinite
before and after, and `met` is scratch.
"""

import numpy as np

_MOST_CROSSINGS = 7  # triangles that a straight line crosses beyond the first; more give truer distances, but slowly
MOST_VIEWS = _MOST_CROSSINGS + 2  # that wait at a time, since each crossing leaves one behind
_RINGS = 12  # with fewer, more vertices pass on a distance that is not their last; more take longer to go through


def look_around(
    vertices: np.ndarray,
    distances: np.ndarray,
    met: np.ndarray,
    counts: np.ndarray,
    others: np.ndarray,
    lengths: np.ndarray,
    edge_starts: np.ndarray,
    edge_ends: np.ndarray,
    edge_lengths: np.ndarray,
    apex_starts: np.ndarray,
    sides_by_apex: np.ndarray,
    apexes: np.ndarray,
    twins: np.ndarray,
    side_lengths: np.ndarray,
    shapes: np.ndarray,
    view_sides: np.ndarray,
    view_points: np.ndarray,
) -> None:
    """Finds the vertices along an edge, and those in sight through the sides opposite the vertex.

    The viewer is at 0 in the complex plane. A view has a side and the crossings so far; and where the side's right and
    left ends lie, and the right and the left direction between which it is open.
    """
    listed = 0
    for index in range(len(counts)):
        viewer = vertices[index]
        seen = 0
        for edge in range(edge_starts[viewer], edge_starts[viewer + 1]):
            seen = _note(edge_ends[edge], edge_lengths[edge], distances, met, seen)

        for place in range(apex_starts[viewer], apex_starts[viewer + 1]):
            side = sides_by_apex[place]
            start = -shapes[side] * side_lengths[side]
            end = (1 - shapes[side]) * side_lengths[side]
            waiting = _push(view_sides, view_points, 0, side, 0, start, end, start, end)
            while waiting:
                waiting -= 1
                side = twins[view_sides[waiting, 0]]  # of the triangle behind, if there is one
                crossings = view_sides[waiting, 1] + 1
                if side < 0:
                    continue
                start, end = view_points[waiting, 0], view_points[waiting, 1]
                right, left = view_points[waiting, 2], view_points[waiting, 3]
                apex = end + (start - end) * shapes[side]
                is_past_right = _turn(right, apex) > 0
                is_before_left = _turn(apex, left) > 0
                if is_past_right and is_before_left:
                    seen = _note(apexes[side], np.sqrt(apex.real**2 + apex.imag**2), distances, met, seen)
                if crossings == _MOST_CROSSINGS:
                    continue

                # The apex splits the view in two, one through each of the triangle's other sides.
                corner = side - side % 3
                if is_past_right:
                    new_left = apex if is_before_left else left
                    through = corner + (side + 1) % 3
                    waiting = _push(view_sides, view_points, waiting, through, crossings, start, apex, right, new_left)
                if is_before_left:
                    new_right = apex if is_past_right else right
                    through = corner + (side + 2) % 3
                    waiting = _push(view_sides, view_points, waiting, through, crossings, apex, end, new_right, left)

        counts[index] = _list_higher(viewer, distances, met, seen, others, lengths, listed)
        if counts[index] < 0:
            return
        listed += counts[index]


def spread(
    vertices: np.ndarray,
    distances: np.ndarray,
    met: np.ndarray,
    counts: np.ndarray,
    others: np.ndarray,
    lengths: np.ndarray,
    path_starts: np.ndarray,
    path_ends: np.ndarray,
    path_lengths: np.ndarray,
    limit: np.ndarray,
    waiting: np.ndarray,
    later: np.ndarray,
    is_waiting: np.ndarray,
) -> None:
    """Finds the vertices up to limit[0] away. Each vertex has its shortest paths first.

    A vertex waits whenever it has come nearer, and passes that on once a growing ring has reached it. So nearly all do
    that only once, as in Dijkstra's algorithm, but no heap has to be kept in order.
    """
    reach = limit[0]
    listed = 0
    for index in range(len(counts)):
        source = vertices[index]
        seen = _note(source, 0.0, distances, met, 0)
        waiting[0] = source
        count = 1
        ring = 0.0
        while count:
            ring += reach / _RINGS
            kept = 0
            for place in range(count):
                near = waiting[place]
                so_far = distances[near]
                if so_far > ring:
                    later[kept] = near
                    kept += 1
                    continue
                is_waiting[near] = False
                for path in range(np.uint64(path_starts[near]), np.uint64(path_starts[near + 1])):
                    distance = so_far + path_lengths[path]
                    if distance > reach:
                        break
                    # Each list is written to, and grows only if it should. A branch here could not be foreseen.
                    vertex = np.uint32(path_ends[path])
                    before = distances[vertex]
                    distances[vertex] = min(distance, before)
                    met[np.uint64(seen)] = vertex
                    seen += before == np.inf
                    begins_to_wait = (distance < before) & ~is_waiting[vertex]
                    later[np.uint64(kept)] = vertex
                    kept += begins_to_wait
                    is_waiting[vertex] |= begins_to_wait
            waiting, later = later, waiting
            count = kept

        counts[index] = _list_higher(source, distances, met, seen, others, lengths, listed)
        if counts[index] < 0:
            return
        listed += counts[index]


def sort_by_length(first: int, last: int, starts: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> None:
    """Sorts the paths of each of some vertices, by insertion."""
    for vertex in range(first, last):
        for path in range(starts[vertex] + 1, starts[vertex + 1]):
            end, length = ends[path], lengths[path]
            place = path
            while place > starts[vertex] and lengths[place - 1] > length:
                ends[place], lengths[place] = ends[place - 1], lengths[place - 1]
                place -= 1
            ends[place], lengths[place] = end, length


def fill_upper_half(
    vertices: np.ndarray,
    others: np.ndarray,
    lengths: np.ndarray,
    middles: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Copies the list of each of the vertices to its row, from middles[row] up to ends[row]."""
    pair = 0
    for row in vertices:
        for entry in range(middles[row], ends[row]):
            columns[entry] = others[pair]
            values[entry] = lengths[pair]
            pair += 1


def mirror(starts: np.ndarray, ends: np.ndarray, filled: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Appends each entry from starts[row] up to ends[row] to the row of its column, which so comes out sorted.

    filled[row] is the row's next free place.
    """
    for row in range(len(ends)):
        for entry in range(starts[row], ends[row]):
            mirrored = columns[entry]
            columns[filled[mirrored]] = row
            values[filled[mirrored]] = values[entry]
            filled[mirrored] += 1


def _note(vertex: int, distance: float, distances: np.ndarray, met: np.ndarray, seen: int) -> int:
    """Keeps the shorter distance, and returns how many vertices have been met."""
    if distances[vertex] == np.inf and distance < np.inf:
        met[seen] = vertex
        seen += 1
    distances[vertex] = min(distances[vertex], distance)
    return seen


def _list_higher(
    source: int, distances: np.ndarray, met: np.ndarray, seen: int, others: np.ndarray, lengths: np.ndarray, listed: int
) -> int:
    """Returns how many it has listed, or -1 if there may be no room. Either way it clears the distances."""
    has_room = listed + seen <= len(others)
    count = 0
    for k in range(seen):
        if has_room and met[k] > source:
            others[listed + count] = met[k]
            lengths[listed + count] = distances[met[k]]
            count += 1
        distances[met[k]] = np.inf
    return count if has_room else -1


def _push(
    sides: np.ndarray,
    points: np.ndarray,
    waiting: int,
    side: int,
    crossings: int,
    start: complex,
    end: complex,
    right: complex,
    left: complex,
) -> int:
    sides[waiting, 0], sides[waiting, 1] = side, crossings
    points[waiting, 0], points[waiting, 1] = start, end
    points[waiting, 2], points[waiting, 3] = right, left
    return waiting + 1


def _turn(first: complex, second: complex) -> float:
    """Positive if the second direction is anticlockwise from the first."""
    return first.real * second.imag - first.imag * second.real
