"""Small image pairs whose right answer is known by construction."""

import functools

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import liereg
from liereg import phantom
from liereg.images.image import corners
from liereg.images.pyramid import grid_points
from liereg.lie.matrices import about, apply, homogeneous, invert, mean_distance, translation


def motion(degrees, shift, centre=None):
    """A turn by a rotation vector (an angle in 2-D) about `centre`, then a shift."""
    n = len(shift)
    turn = Rotation.from_rotvec([0, 0, degrees] if n == 2 else degrees, degrees=True).as_matrix()[:n, :n]
    return translation(shift) @ about(np.zeros(n) if centre is None else np.asarray(centre, float), turn)


def pose_in(group, dimension):
    """A member of the group some degrees and millimetres from identity."""
    degrees = {"4DOF": [0, 7, 0], "translation": [0, 0, 0]}.get(group, [4, -6, 5])
    pose = motion(degrees if dimension == 3 else 1.6 * degrees[2], [5.0, -4.0, 3.0][:dimension])
    if group == "SA":
        strain = np.array([[0.05, 0.04, 0], [0, -0.05, 0.03], [0.02, 0, 0]])[:dimension, :dimension]
        pose = pose @ homogeneous(expm(strain), np.zeros(dimension))
    return pose


def blobs(shape, spacing, to_scene=None, seed=0):
    """A scene of Gaussian blobs, computed at each voxel of a grid centred on the origin and placed by `to_scene`."""
    n = len(shape)
    spacing = np.broadcast_to(np.asarray(spacing, float), n)
    grid = liereg.Image(np.zeros(shape), spacing, -spacing * (np.array(shape[::-1]) - 1) / 2)
    points = grid_points(grid) if to_scene is None else apply(to_scene, grid_points(grid))
    random = np.random.default_rng(seed)
    count = 60 * n - 60
    values = np.zeros(len(points))
    for centre, width, height in zip(
        random.uniform(-45, 45, (count, n)), random.uniform(3, 9, count), random.uniform(-1, 1, count), strict=True
    ):
        values += height * np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * width**2))
    return liereg.Image.from_matrix(100 * values.reshape(shape), grid.index_to_world)


@functools.cache
def blob_pair(group="SE", dimension=3):
    """Fixed, moving and the moving-to-fixed matrix. The two grids differ in size and spacing."""
    truth = pose_in(group, dimension)
    if dimension == 2:
        return blobs((110, 120), 1.0), blobs((76, 70), (1.2, 1.1), truth), truth
    return blobs((44, 50, 52), (2.0, 2.0, 2.4)), blobs((32, 34, 36), 2.2, truth), truth


demo_pair = functools.cache(phantom.demo_pair)


def with_voxels(image, voxels):
    return liereg.Image.from_matrix(voxels, image.index_to_world)


def error(found, expected, moving):
    """Mean millimetres between two moving-to-fixed matrices, halfway out to the moving image's corners."""
    return mean_distance(found, expected, (corners(moving) + moving.centre) / 2)


def carried(pose, by):
    """The right answer after the moving image's header was moved `by` a matrix."""
    return pose @ invert(by)
