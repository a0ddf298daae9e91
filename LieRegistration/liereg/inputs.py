"""What callers pass to `register`, in the engine's own types."""

import os
import threading
from collections.abc import Callable, Mapping
from typing import TypeAlias

import SimpleITK as sitk
from numpy.typing import ArrayLike

from .assessment.measurement import BONES, TARGET
from .errors import Cancelled, InputError
from .images.image import Image
from .images.intensity import air_value
from .images.pyramid import Pyramid
from .images.region import Box, Region, around_point, region_from
from .io.masks import as_mask
from .io.volumes import as_image
from .lie.matrices import finite_array
from .matching.plane import MOST_SLAB_SLICES, slice_count
from .options import TISSUES
from .parallel import Checkpoint, never_cancelled, parallel_map

ImageSource: TypeAlias = Image | sitk.Image | str | os.PathLike[str]
Shape: TypeAlias = ArrayLike | Box | ImageSource  # a point, a box or a mask


def as_pyramid(source: ImageSource | Pyramid) -> Pyramid:
    return source if isinstance(source, Pyramid) else Pyramid(as_image(source))


def check_images(fixed: Image, moving: Image, metric: object, tissue: object) -> None:
    def kind(image: Image) -> str:
        if image.dimension == 2:
            return "2-D"
        return "a single slice (2-D) placed in 3-D" if slice_count(image) == 1 else "3-D"

    for role, image in (("fixed", fixed), ("moving", moving)):
        if sorted(image.size)[-2] < 6:
            size = " x ".join(map(str, image.size))
            raise InputError(f"The {role} image is too small ({size} voxels). It needs at least 6 x 6.")
    both_thin = max(slice_count(fixed), slice_count(moving)) <= MOST_SLAB_SLICES
    if kind(fixed) != kind(moving) and not (both_thin and fixed.dimension == moving.dimension):
        raise InputError(f"The fixed image is {kind(fixed)} and the moving image {kind(moving)}. Give two of a kind.")
    if isinstance(tissue, str) and tissue in TISSUES[1:] and air_value(fixed) is None:
        raise InputError(f'tissue "{tissue}" needs a CT as the fixed image. Use tissue "all", or swap the images.')
    if isinstance(metric, str) and metric == "ssd" and len({fixed.modality, moving.modality} - {None}) == 2:
        raise InputError(
            f'metric "ssd" subtracts values, which makes no sense between {fixed.modality} and {moving.modality}. '
            'Use "auto" or "mi".'
        )


def as_region(region: Box | ImageSource | None, margin: float, dimension: int) -> Region | None:
    if region is None:
        return None
    area = region_from(region if isinstance(region, Box) else as_mask(region, is_region=True), margin)
    if area.corners.shape[1] != dimension:
        raise InputError(
            f"The region is {area.corners.shape[1]}-D but the images are {dimension}-D. Give one that fits."
        )
    return area


def as_structure(given: Shape, called: str) -> Region:
    if isinstance(given, Box | Image | sitk.Image | str | os.PathLike):
        shape = given if isinstance(given, Box) else as_mask(given)
        if len(shape.low if isinstance(shape, Box) else shape.size) != 3:
            raise InputError(f"{called} is 2-D. Give a 3-D box or mask.")
        try:
            return region_from(shape, 0.0)
        except InputError:
            raise InputError(f"{called} is empty: its mask has no voxel other than zero. Choose another.") from None
    point = finite_array(given, (3,))
    if point is None:
        raise InputError(f"{called} must be a Box, a mask, or a point of three finite numbers in LPS millimetres.")
    return around_point(point)


def as_watched(watch: Mapping[str, Shape] | None, fixed: Image, moving: Image) -> dict[str, Region]:
    if not isinstance(watch, Mapping | None):
        raise InputError('watch must give structures by name, as in {"Cord": mask}.')
    for name in watch or {}:
        if not (isinstance(name, str) and name.strip()) or name in (TARGET, BONES):
            raise InputError(f'A watched structure cannot be called {name!r}. Use a name but "{TARGET}" or "{BONES}".')
        check_volumes(fixed, moving, "A watched structure")
    items = list((watch or {}).items())
    return dict(parallel_map(lambda item: (item[0], as_structure(item[1], f'The structure "{item[0]}"')), items))


def check_volumes(fixed: Image, moving: Image, purpose: str) -> None:
    if min(slice_count(fixed), slice_count(moving)) <= MOST_SLAB_SLICES:
        raise InputError(f"{purpose} needs two 3-D scans of more than {MOST_SLAB_SLICES} slices. Leave it out.")


def as_checkpoint(cancel: Callable[[], bool] | threading.Event | None) -> Checkpoint:
    if cancel is None:
        return never_cancelled
    is_cancelled = getattr(cancel, "is_set", cancel)
    if not callable(is_cancelled):
        raise InputError("cancel must be a threading.Event, or a function that returns True to stop.")

    def checkpoint() -> None:
        if is_cancelled():
            raise Cancelled("The registration was cancelled.")

    return checkpoint
