"""The starting pose that the options describe."""

import os
from argparse import Namespace

import numpy as np

from .. import nudged, options
from ..errors import InputError
from ..io.scan import Scan
from ..io.transforms import read_pose
from ..lie.matrices import Array
from ..matching.plane import IN_PLANE
from ..messages import Note
from ..treatment import wording
from ..treatment.setup import Setup


def start_file(arguments: Namespace) -> str | None:
    return None if arguments.start in options.STARTS else arguments.start


def check_start(arguments: Namespace) -> None:
    path = start_file(arguments)
    if path is not None and not os.path.exists(path):
        raise InputError(f"--start must be {', '.join(options.STARTS)} or a transform file; {path!r} is neither.")
    if _is_by_hand(arguments) and path is None and arguments.start not in (None, "header"):
        raise InputError("--nudge, --turn and --no-refine work on a given pose. Use --start header or a file.")


def starting_pose(fixed: Scan, moving: Scan, setup: Setup, arguments: Namespace) -> tuple[str | Array, str, list[Note]]:
    """What `register` takes as its start, that in words, and any notes."""
    path, notes = start_file(arguments), []
    if path is None and not _is_by_hand(arguments):
        return arguments.start or "auto", arguments.start or "auto", []
    matrix, words = np.eye(fixed.image.dimension + 1), "header"
    if path is not None:
        (matrix, remarks), words = read_pose(path, fixed.series, moving.series), "from a file"
        notes += [Note("start_file", {"text": text}) for text in remarks]
        if len(matrix) != fixed.image.dimension + 1:
            raise InputError(f"{path} is {len(matrix) - 1}-D and the scans are not. Give a transform of this pair.")
    if arguments.nudge or arguments.turn:
        shift, turn = np.array(arguments.nudge or (0.0,) * 3), np.array(arguments.turn or (0.0,) * 3)
        if turn.any() and setup.plan is None:
            if ambiguity := setup.gaps["plan"].detail:
                raise InputError(ambiguity)
            notes += [Note("turned_about_centre")]
        centre = setup.plan.point if setup.plan else fixed.image.centre
        matrix = _nudged(matrix, shift, turn, centre)
        words += f", nudged by {wording.point(shift)} mm"
        words += f" and {wording.point(turn)} degrees about {wording.point(centre)}" if turn.any() else ""
    return matrix, words, notes


def _is_by_hand(arguments: Namespace) -> bool:
    return bool(arguments.nudge or arguments.turn or arguments.no_refine)


def _nudged(matrix: Array, shift: Array, turn: Array, centre: Array) -> Array:
    if len(matrix) == 4:
        return nudged(matrix, shift, turn, centre)
    if shift[2] or turn[:2].any():
        raise InputError("A 2-D image moves in its plane. Use --nudge X Y 0 and --turn 0 0 DEGREES.")
    return nudged(np.eye(4), shift, turn, np.append(centre[:2], 0))[IN_PLANE] @ matrix
