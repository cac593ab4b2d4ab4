"""The loop that carries compiled row functions over a rank's block of cells, in one pass over memory.

Every grid is seen as (planes, rows, cells): a 3D grid as (z, y, x), a 2D grid as (y, 1, x), a 1D grid as (1, 1, x).
The sweep marches through the planes of one tile at a time. For each row it runs the cell function, which stores
what the faces need from a cell; a face function for each axis; and a closing function, which takes the differences,
couples the stages and writes the result. What passes between them stays in cache.
"""

from __future__ import annotations

import numpy as np

from ..compiler.native import call_row, compiled

TILE_CELLS = 128
TILE_ROWS = 16
MARGIN = 8  # room for ghost cells before a scratch row, a whole vector so that the row stays aligned
PITCH = TILE_CELLS + 3 * MARGIN
TALLY_CELLS = 2  # after the cells of each stage: what has left through the boundary, and the clock

# The slots of the closing function's address table, for each stage. The low and high faces of each axis come first.
STATE, DIRECTION, BASE, REFERENCE, OUTPUT, SLOTS_PER_STAGE = range(6, 12)
# The slots of a face function's: its stencil first, then these.
FACE_OUTPUT, FACE_PREFETCH = 4, 5


@compiled(
    "void(i8[::1], i8[::1], i8[::1], b1[:, ::1], i8, i8[::1], i8[::1], i8[::1], i8[:, ::1], f8[::1], "
    "f8[:, :, :, :, ::1], f8[:, :, :, :, ::1], f8[:, ::1], f8[:, ::1], f8, f8)"
)
def sweep(
    functions: np.ndarray,
    shape: np.ndarray,
    ghosts: np.ndarray,
    open_sides: np.ndarray,
    output_width: int,
    arrays: np.ndarray,
    halos: np.ndarray,
    halo_strides: np.ndarray,
    slabs: np.ndarray,
    scalars: np.ndarray,
    stored: np.ndarray,
    faces: np.ndarray,
    outflow: np.ndarray,
    typical_flux: np.ndarray,
    tally_scale: float,
    clock_rate: float,
) -> None:
    """Axes are numbered from the fastest: 0 along a row, 1 across the rows, 2 across the planes.

    functions: addresses of the cell function, the three face functions (0 for a missing axis) and the closing one.
    arrays: addresses of the state, direction, base, reference and output.
    halos, halo_strides: for the state and the direction, the halo's address and the bytes from stage to stage.
    slabs[axis, side]: where that side's ghost cells start in a halo, in cells.
    scalars: one over the spacing along each axis, then whatever the closing function reads.
    typical_flux[axis, component]: taken off the flux through both ends of an axis, where it cancels, so that a large
        background pressure does not drown the outflow in round-off.
    stored: scratch (stage, ring of planes, row, quantity, cell). faces: scratch (stage, kind, row, component, cell).
    """
    nx, nj, nk = shape[0], shape[1], shape[2]
    gx, gj, gk = ghosts[0], ghosts[1], ghosts[2]
    stages, components, ring = faces.shape[0], faces.shape[3], stored.shape[1]
    cell_bytes = 8 * components
    stage_cells = nx * nj * nk + TALLY_CELLS
    table = np.zeros(stages * SLOTS_PER_STAGE, dtype=np.int64)
    table_at, scalars_at = np.int64(table.ctypes.data), np.int64(scalars.ctypes.data)
    stored_at, faces_at = np.int64(stored.ctypes.data), np.int64(faces.ctypes.data)
    stored_step, face_step = stored.strides, faces.strides

    def stored_row(stage: int, k: int, row: int) -> int:
        return stored_at + stage * stored_step[0] + (k + gk) % ring * stored_step[1] + row * stored_step[2] + 8 * MARGIN

    def face_row(stage: int, kind: int, row: int) -> int:
        return faces_at + stage * face_step[0] + kind * face_step[1] + row * face_step[2]

    def store_cells(stage: int, first: int, in_halo: bool, count: int, target: int) -> None:
        for source in range(2):
            owned = arrays[source] + stage * stage_cells * cell_bytes
            table[source] = (halos[source] + stage * halo_strides[source] if in_halo else owned) + first * cell_bytes
        table[2] = target
        call_row(functions[0], count, table_at, scalars_at)

    def compute_faces(axis: int, count: int, target: int, soon_read: int, soon_used: int) -> None:
        # Faces need no main memory, which leaves the bus free to fetch what the next passes will want.
        table[FACE_OUTPUT], table[FACE_PREFETCH], table[FACE_PREFETCH + 1] = target, soon_read, soon_used
        call_row(functions[1 + axis], count, table_at, scalars_at)

    def count_outflow(stage: int, axis: int, side: int, kind: int, row: int, start: int, stop: int) -> None:
        for component in range(components):
            total = 0.0
            for index in range(start, stop):
                total += faces[stage, kind, row, component, index] - typical_flux[axis, component]
            outflow[stage, component] += (2 * side - 1) * scalars[axis] * total

    def close(first: int, count: int) -> None:
        for stage in range(stages):
            slots, offset = stage * SLOTS_PER_STAGE, stage * stage_cells + first
            table[slots + STATE] = arrays[0] + offset * cell_bytes
            table[slots + DIRECTION] = arrays[1] + offset * cell_bytes
            table[slots + BASE] = arrays[2] + first * cell_bytes
            table[slots + REFERENCE] = arrays[3] + offset * cell_bytes
            table[slots + OUTPUT] = arrays[4] + offset * 8 * output_width
        call_row(functions[4], count, table_at, scalars_at)

    # Kinds of face rows: 0 and 1 across the planes, taking turns as low and high; 2 across the rows; 3 along a row.
    for stage in range(stages):
        for component in range(components):
            outflow[stage, component] = 0.0
    tiles = (nx + TILE_CELLS - 1) // TILE_CELLS
    for tile in range(tiles * ((nj + TILE_ROWS - 1) // TILE_ROWS)):
        i0, i1 = tile % tiles * nx // tiles, (tile % tiles + 1) * nx // tiles
        j0 = tile // tiles * TILE_ROWS
        width, height = i1 - i0, min(TILE_ROWS, nj - j0)
        for newest in range(-gk, nk + gk):
            inside = 0 <= newest < nk
            reach = gj if inside else 0
            for job in range(stages * (height + 2 * reach)):
                stage, j = job % stages, j0 - reach + job // stages
                target = stored_row(stage, newest, j - j0 + gj)
                line = newest * nj + j
                if not inside:
                    plane = newest + gk if newest < 0 else newest - nk
                    store_cells(stage, slabs[2, int(newest > 0)] + (plane * nj + j) * nx + i0, True, width, target)
                elif not 0 <= j < nj:
                    row = j + gj if j < 0 else j - nj
                    store_cells(stage, slabs[1, int(j > 0)] + (newest * gj + row) * nx + i0, True, width, target)
                else:
                    # Left to right, since each call writes whole vectors and so a little past its end.
                    before = slabs[0, 0] + line * gx if i0 == 0 else line * nx + i0 - gx
                    after = slabs[0, 1] + line * gx if i1 == nx else line * nx + i1
                    store_cells(stage, before, i0 == 0, gx, target - 8 * gx)
                    store_cells(stage, line * nx + i0, False, width, target)
                    store_cells(stage, after, i1 == nx, gx, target + 8 * width)

            k = newest - gk
            if k < -1:
                continue
            high, low = (k + 1) % 2, (k + 2) % 2
            for row in range(height):
                j = j0 + row
                first = (k * nj + j) * nx + i0
                ahead = first + (gk + 1) * nj * nx if gk else first + width
                for stage in range(stages):
                    here, soon = (stage * stage_cells + first) * cell_bytes, (stage * stage_cells + ahead) * cell_bytes
                    if gk:
                        for cell in range(2 * gk):
                            table[cell] = stored_row(stage, k + 1 - gk + cell, row + gj)
                        compute_faces(2, width, face_row(stage, high, row), arrays[1] + soon, arrays[4] + here)
                        if (k == -1 and open_sides[2, 0]) or (k == nk - 1 and open_sides[2, 1]):
                            count_outflow(stage, 2, int(k >= 0), high, row, 0, width)
                    if k < 0:
                        continue
                    for face in range(row + (row > 0), row + 2 if gj else 0):
                        for cell in range(2 * gj):
                            table[cell] = stored_row(stage, k, face + cell)
                        compute_faces(1, width, face_row(stage, 2, face), arrays[3] + here, arrays[4] + here)
                        if (j0 + face == 0 and open_sides[1, 0]) or (j0 + face == nj and open_sides[1, 1]):
                            count_outflow(stage, 1, int(j0 + face > 0), 2, face, 0, width)
                    for cell in range(2 * gx):
                        table[cell] = stored_row(stage, k, row + gj) + 8 * (cell - gx)
                    compute_faces(0, width + 1, face_row(stage, 3, 0), arrays[0] + soon, arrays[2] + first * cell_bytes)
                    for side in range(2):
                        if open_sides[0, side] and (i1 == nx if side else i0 == 0):
                            count_outflow(stage, 0, side, 3, 0, side * width, side * width + 1)
                if k < 0:
                    continue
                for stage in range(stages):
                    slots = stage * SLOTS_PER_STAGE
                    table[slots], table[slots + 1] = face_row(stage, 3, 0), face_row(stage, 3, 0) + 8
                    table[slots + 2], table[slots + 3] = face_row(stage, 2, row), face_row(stage, 2, row + 1)
                    table[slots + 4], table[slots + 5] = face_row(stage, low, row), face_row(stage, high, row)
                close(first, width)

    # The tallies go through the closing function as two more cells, with faces made to give their rates.
    for stage in range(stages):
        for component in range(components):
            faces[stage, 0, 0, component, 0] = faces[stage, 0, 0, component, 1] = 0.0
            faces[stage, 1, 0, component, 0] = tally_scale * outflow[stage, component] / scalars[0]
            faces[stage, 1, 0, component, 1] = tally_scale * clock_rate / scalars[0]
        for slot in range(6):
            table[stage * SLOTS_PER_STAGE + slot] = face_row(stage, int(slot == 0), 0)
    close(stage_cells - TALLY_CELLS, TALLY_CELLS)
