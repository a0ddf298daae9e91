"""The treatment room, worked out from words and plain trigonometry, sharing nothing with `liereg.couch`."""

import numpy as np

# IEC 61217, seen from the foot of the couch.
RIGHT, GANTRY, UP = np.eye(3)


def patient_to_room(position):
    """Columns: where the patient's left, back and head point."""
    head = GANTRY if position.startswith("HF") else -GANTRY
    if "D" in position:  # decubitus: the named side is down
        left = -UP if position.endswith("L") else UP
        return np.column_stack([left, np.cross(head, left), head])
    back = -UP if position.endswith("S") else UP
    return np.column_stack([np.cross(back, head), back, head])


def couch_motion(lateral=0, longitudinal=0, vertical=0, pitch=0, roll=0, yaw=0):
    """What these six numbers do to a point of the room. The isocentre is the origin."""
    motion = np.eye(4)
    motion[:3, :3] = _turn(RIGHT, GANTRY, yaw) @ _turn(GANTRY, UP, pitch) @ _turn(UP, RIGHT, roll)
    motion[:3, 3] = lateral * RIGHT + longitudinal * GANTRY + vertical * UP
    return motion


def _turn(start, toward, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    plane = np.outer(start, start) + np.outer(toward, toward)
    return np.eye(3) + (cos - 1) * plane + sin * (np.outer(toward, start) - np.outer(start, toward))


def pose_needing(correction, position, plan_isocentre, cbct_isocentre):
    """CBCT -> CT for a patient whom `correction` would bring to the planned place."""

    def scan_to_room(isocentre):
        matrix = np.eye(4)
        matrix[:3, :3] = patient_to_room(position)
        matrix[:3, 3] = -matrix[:3, :3] @ np.array(isocentre, float)
        return matrix

    return np.linalg.inv(scan_to_room(plan_isocentre)) @ couch_motion(**correction) @ scan_to_room(cbct_isocentre)
