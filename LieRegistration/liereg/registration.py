"""The public functions: `register`, and `motion_map` for its result."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from .assessment.findings import Finding
from .assessment.motion.map import MotionMap, measured_map
from .assessment.motion.overlap import Overlap
from .assessment.workup import Workup
from .errors import InputError
from .images.pyramid import NothingToMatch, Pyramid
from .images.region import Box
from .inputs import ImageSource, as_checkpoint, as_pyramid, as_region, as_target, check_images, check_volumes
from .lie.matrices import Array, checked_matrix
from .matching.pair import ImagePair
from .matching.plane import MOST_SLAB_SLICES, Planes, slice_count
from .matching.progress import Progress, Step
from .options import Options, checked_options
from .parallel import Checkpoint, parallel_map
from .result import Result, worded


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
    target: ArrayLike | Box | ImageSource | None = None,
    align: str = "anatomy",
    target_tolerance: float = 3.0,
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
    align: "anatomy", or "target" to shift the pose onto the target.
    target_tolerance: the mm by which the target may lie off in a good match.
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
    aim = as_target(target)
    if aim or tissue == "markers":
        check_volumes(fixed.image, moving.image, "A target" if aim else 'tissue "markers"')
    if align == "target" and aim is None:
        raise InputError('align "target" needs a target. Give a point, a box or a mask.')
    area = as_region(region, options.margin, fixed.image.dimension)
    lift: Callable[[Array], Array] = np.array
    notes = []
    slices = max(slice_count(fixed.image), slice_count(moving.image))
    if fixed.image.dimension == 3 and slices <= MOST_SLAB_SLICES:
        planes = Planes.of(fixed.image, moving.image, group)
        fixed, moving = (Pyramid(image) for image in planes.images(fixed.image, moving.image))
        options, area, lift = planes.options(options), area and planes.region(area), planes.lifted
        notes.append(Finding("in_plane_only", "good" if slices == 1 else "check"))
    is_regional = tissue != "markers" and (area is not None or tissue != "all")
    progress = Progress(on_step, lift, parts=2 if is_regional else 1)
    work = Workup(_paired(fixed, moving, options, checkpoint), options, progress)
    if tissue == "markers":
        work.match_markers(area, aim)
    elif is_regional:
        work.match_region(area)
    found = work.find_target(aim) if aim else None
    result = Result(
        matrix=lift(work.matrix),
        **worded(work.findings + notes),
        steps=tuple(progress.steps),
        group=group,
        method=options.method,
        metric=work.metric,
        levels=tuple(progress.levels),
        seconds=time.perf_counter() - began,
        evidence={name: float(value) for name, value in asdict(work.evidence).items()} if work.evidence else {},
        whole_image_matrix=None if work.region_shift_mm is None else lift(work.whole_image_matrix),
        region_shift_mm=work.region_shift_mm,
        target=found,
        anatomy_matrix=work.matrix if found else None,
        markers=work.markers,
        rival_matrix=None if work.rival_matrix is None else lift(work.rival_matrix),
    )
    return result.aligned_to(align) if found and found.matrix is not None else result


def motion_map(
    fixed: ImageSource | Pyramid,
    moving: ImageSource | Pyramid,
    matrix: ArrayLike,
    *,
    cancel: Callable[[], bool] | threading.Event | None = None,
) -> MotionMap:
    """How far each part of the anatomy lies from its planned place, up to 25 mm, once `matrix` has moved `moving`.

    `matrix` is like `Result.matrix`. Both scans are 3-D, and show the anatomy in the same contrast.
    """
    checkpoint = as_checkpoint(cancel)
    fixed, moving = as_pyramid(fixed), as_pyramid(moving)
    check_volumes(fixed.image, moving.image, "A motion map")
    return measured_map(Overlap(fixed, moving, checked_matrix(matrix, 3, "matrix"), checkpoint))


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
