"""The public functions: `register`, and `motion_map` for its result."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from .assessment.findings import Finding
from .assessment.measurement import TARGET, Measurement
from .assessment.motion.field import measured_field
from .assessment.motion.map import MotionMap
from .assessment.motion.overlap import Overlap
from .assessment.pipeline import matched
from .errors import InputError
from .images.pyramid import NothingToMatch, Pyramid
from .images.region import Box
from .inputs import (
    ImageSource,
    Shape,
    as_checkpoint,
    as_pyramid,
    as_region,
    as_structure,
    as_watched,
    check_images,
    check_volumes,
)
from .lie.matrices import Array, checked_matrix
from .matching.pair import ImagePair
from .matching.plane import MOST_SLAB_SLICES, Planes, slice_count
from .matching.progress import Progress, Step
from .options import Options, Tolerances, checked_options
from .parallel import Checkpoint, parallel_map
from .result import Result, measured


def register(
    fixed: ImageSource | Pyramid,
    moving: ImageSource | Pyramid,
    *,
    group: str = "SE",
    method: str = "qmc",
    metric: str = "auto",
    levels: int | Sequence[float] | None = None,
    start: str | ArrayLike = "auto",
    hint: ArrayLike | None = None,
    region: Box | ImageSource | None = None,
    margin: float = 0.0,
    tissue: str = "all",
    window: tuple[float, float] | None = None,
    samples: int | None = None,
    tolerance: float | None = None,
    tilt_tolerance: float = 3.0,
    target: Shape | None = None,
    align: str = "anatomy",
    target_tolerance: float = 3.0,
    watch: Mapping[str, Shape] | None = None,
    tolerances: Mapping[str, float] | None = None,
    on_step: Callable[[Step], None] | None = None,
    cancel: Callable[[], bool] | threading.Event | None = None,
) -> Result:
    """Find the pose that carries `moving` onto `fixed`, and say how far to trust it.

    fixed, moving: both 2-D or both 3-D; SimpleITK images, files, DICOM folders, `Image`s or `Pyramid`s.
    group: "SE" (rigid), "SA" (volume-preserving), "4DOF" (translations and couch yaw) or "translation".
    method: "qmc" (Halton points) or "spline" (spline coefficients).
    metric: "auto", "local", "correlation", "ssd", "mi" or "difference-entropy".
    levels: automatic, a count, or spacings in mm.
    start: "auto" (a global search), "header", "centres", or a matrix like `Result.matrix` to refine.
    hint: such a matrix, which competes in the global search.
    region, margin: a `Box` or a mask in the fixed image's space to match in, grown by `margin` mm.
    tissue: "all"; "bone" or "soft" by the Hounsfield units of the fixed image; or implanted "markers".
    window: (low, high); values of both images are clipped to it.
    samples: the number of Halton points on the finest level.
    tolerance: the step in mm below which the finest level has converged.
    tilt_tolerance: the degrees of a turn that "4DOF" or "translation" may leave uncorrected and still be "good".
    target: a point, a `Box` or a mask in the fixed image's space, which is looked for after the match.
    align: "anatomy"; "target" to shift the pose onto it; or "compromise" to keep all within their tolerances.
    target_tolerance: the mm by which a structure may lie off in a good match, unless `tolerances` names it.
    watch: further structures by name, each given as a target is.
    tolerances: mm by name, for "target", "bones" and the watched structures.
    on_step: called with each `Step` as it is made.
    cancel: an event, or a function that any thread may call; once it is true, `Cancelled` is raised.

    Bad input raises `InputError`.

    >>> import liereg
    >>> from liereg.phantom import demo_pair
    >>> pair = demo_pair()
    >>> result = liereg.register(pair.ct, pair.cbct)
    >>> result.verdict, result.matrix.shape
    ('good', (4, 4))
    """
    began = time.perf_counter()
    if on_step is not None and not callable(on_step):
        raise InputError("on_step must be a function that takes a step.")
    checkpoint = as_checkpoint(cancel)
    fixed, moving = as_pyramid(fixed), as_pyramid(moving)
    check_images(fixed.image, moving.image, metric, tissue)
    options = checked_options(
        fixed.image.dimension,
        group=group,
        method=method,
        metric=metric,
        levels=levels,
        start=start,
        hint=hint,
        margin=margin,
        tissue=tissue,
        window=window,
        samples=samples,
        tolerance=tolerance,
        tilt_tolerance=tilt_tolerance,
        align=align,
        target_tolerance=target_tolerance,
    )
    aim = None if target is None else as_structure(target, "The target")
    watched = as_watched(watch, fixed.image, moving.image)
    limits = Tolerances(default_mm=target_tolerance, tilt_degrees=tilt_tolerance)
    limits = limits.changed(tolerances, [*[TARGET] * bool(aim), *watched])
    if aim or tissue == "markers":
        check_volumes(fixed.image, moving.image, "A target" if aim else 'tissue "markers"')
    if aim is None and (align == "target" or (align == "compromise" and not watched)):
        raise InputError(f'align "{align}" needs a target. Give a point, a box or a mask.')
    area = as_region(region, options.margin, fixed.image.dimension)
    lift: Callable[[Array], Array] = np.array
    planes = None
    slices = max(slice_count(fixed.image), slice_count(moving.image))
    if fixed.image.dimension == 3 and slices <= MOST_SLAB_SLICES:
        planes = Planes.of(fixed.image, moving.image, group)
        fixed, moving = (Pyramid(image) for image in planes.images(fixed.image, moving.image))
        options, area, lift = planes.options(options), area and planes.region(area), planes.lifted
    is_regional = tissue != "markers" and (area is not None or tissue != "all")
    progress = Progress(on_step, lift, parts=2 if is_regional else 1)
    match, measurement = matched(_paired(fixed, moving, options, checkpoint), options, progress, area, aim, watched)
    if planes:
        measurement = _lifted(measurement, planes, Finding("in_plane_only", "good" if slices == 1 else "check"))
    result = Result(
        matrix=measurement.anatomy_matrix,
        verdict="failed",  # until it is judged, below
        reasons=(),
        steps=tuple(progress.steps),
        group=group,
        method=options.method,
        metric=match.metric,
        levels=tuple(progress.levels),
        seconds=0.0,
        evidence={name: float(value) for name, value in asdict(match.evidence).items()} if match.evidence else {},
        whole_image_matrix=None if match.whole_image_matrix is None else lift(match.whole_image_matrix),
        region_shift_mm=match.region_shift_mm,
        markers=match.markers,
        rival_matrix=None if match.rival_matrix is None else lift(match.rival_matrix),
    )
    result = measured(result, measurement, limits)
    result = result.aligned_to("anatomy" if result.target and result.target.matrix is None else align)
    return replace(result, seconds=time.perf_counter() - began)


def motion_map(
    fixed: ImageSource | Pyramid,
    moving: ImageSource | Pyramid,
    matrix: ArrayLike,
    *,
    cancel: Callable[[], bool] | threading.Event | None = None,
) -> MotionMap:
    """How far each part of the anatomy lies from its planned place, up to 32 mm, once `matrix` has moved `moving`.

    `matrix` is like `Result.matrix`. Both scans are 3-D, and show the anatomy in the same contrast.
    """
    checkpoint = as_checkpoint(cancel)
    fixed, moving = as_pyramid(fixed), as_pyramid(moving)
    check_volumes(fixed.image, moving.image, "A motion map")
    return MotionMap(measured_field(Overlap(fixed, moving, checked_matrix(matrix, 3, "matrix"), checkpoint)))


def _lifted(measurement: Measurement, planes: Planes, finding: Finding) -> Measurement:
    """From the slabs' middle plane into space."""
    anatomy = measurement.anatomy.moved(planes.fixed_to_world[:, [0, 1, 3]])
    matrix, found = planes.lifted(measurement.matrix), planes.lifted(measurement.anatomy_matrix)
    findings = (*measurement.findings, finding)
    return replace(measurement, matrix=matrix, anatomy_matrix=found, anatomy=anatomy, findings=findings)


def _paired(fixed: Pyramid, moving: Pyramid, options: Options, checkpoint: Checkpoint) -> ImagePair:
    """The smaller field is sampled whichever role it has, so swapping the images gives the inverse."""

    def rank(role: str) -> tuple[float, ...]:
        try:
            overview = (fixed if role == "fixed" else moving).overview(checkpoint)
        except NothingToMatch:
            raise InputError(
                f"The {role} image is empty or constant: it has nothing to match. Choose another."
            ) from None
        if options.window and (options.window[1] <= overview.low or options.window[0] >= overview.high):
            raise InputError(
                f"The window leaves the {role} image constant: its values lie between {overview.low:.4g} and "
                f"{overview.high:.4g}. Widen the window."
            )
        return round(overview.volume, 3), overview.mean

    fixed_rank, moving_rank = parallel_map(rank, ("fixed", "moving"))
    sampled, other = (fixed, moving) if fixed_rank < moving_rank else (moving, fixed)
    return ImagePair(sampled, other, fixed_rank < moving_rank, None, options.window, checkpoint)
