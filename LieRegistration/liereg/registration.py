"""The one public function."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from .assessment.evidence import gather
from .assessment.findings import Finding, gravest_first, within
from .assessment.sentences import sentence
from .assessment.turns import judge_region_tilt, judge_region_turn, judge_turns
from .assessment.verdict import judge
from .errors import InputError
from .images.pyramid import NothingToMatch, Pyramid
from .images.region import Box, Region, tissue_region
from .inputs import ImageSource, as_checkpoint, as_pyramid, as_region, check_images
from .lie.groups import turn_degrees
from .lie.matrices import Array
from .matching.coarse_to_fine import CoarseToFine
from .matching.pair import ImagePair
from .matching.plane import MOST_SLAB_SLICES, Planes, slice_count
from .matching.progress import Progress, Step
from .options import Options, checked_options
from .parallel import Checkpoint, parallel_map
from .result import Result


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
    tissue: "all", or "bone" or "soft" by the Hounsfield units of the fixed image.
    window: (low, high); values of both images are clipped to it.
    samples: the number of Halton points on the finest level.
    tolerance: the step in mm below which the finest level has converged.
    tilt_tolerance: the degrees of a turn that "4DOF" or "translation" may leave uncorrected and still be "good".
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
    )
    area = as_region(region, options.margin, fixed.image.dimension)
    lift: Callable[[Array], Array] = np.array
    notes = []
    slices = max(slice_count(fixed.image), slice_count(moving.image))
    if fixed.image.dimension == 3 and slices <= MOST_SLAB_SLICES:
        planes = Planes.of(fixed.image, moving.image, group)
        fixed, moving = (Pyramid(image) for image in planes.images(fixed.image, moving.image))
        options, area, lift = planes.options(options), area and planes.region(area), planes.lifted
        notes.append(Finding("in_plane_only", "good" if slices == 1 else "check"))
    progress = Progress(on_step, lift, parts=1 if area is None and tissue == "all" else 2)
    result = _register(fixed, moving, area, options, notes, progress, checkpoint)
    return replace(result, group=group, seconds=time.perf_counter() - began)


def _register(
    fixed: Pyramid,
    moving: Pyramid,
    region: Region | None,
    options: Options,
    findings: list[Finding],
    progress: Progress,
    checkpoint: Checkpoint,
) -> Result:
    pair = _paired(fixed, moving, options, checkpoint)
    regional = ImagePair(fixed, moving, True, region, options.window, checkpoint)
    whole = CoarseToFine(pair, options, progress)
    fit = whole.of_whole_images()
    matrix, evidence = pair.converted(fit.pose), gather(fit)
    findings = judge_turns(fit, options.tilt_tolerance) + judge(evidence) + findings
    whole_image_matrix, region_shift_mm = None, None

    if (region is not None or options.tissue != "all") and evidence is not None:
        whole_pose = regional.converted(matrix)
        if options.tissue != "all":
            box = region or regional.overlap_region(whole_pose)
            regional = replace(regional, region=tissue_region(fixed, options.tissue, box, checkpoint))
        in_region = CoarseToFine(regional, options, progress, whole.family)
        whole_fit, fit = fit, in_region.of_region(whole_pose)
        evidence = gather(fit)
        whole_image_matrix, matrix = progress.lift(matrix), regional.converted(fit.pose)
        region_shift_mm = fit.level.distance(whole_pose, fit.pose)
        regional_findings = judge(evidence, in_region=True)
        regional_findings += judge_region_turn(turn_degrees(whole_pose, fit.pose))
        if region is not None:
            regional_findings += judge_region_tilt(whole_fit, fit, tolerance_mm=3.0)
        findings = within("region", regional_findings) + within("whole_image", findings)

    ordered = gravest_first(findings)
    return Result(
        matrix=progress.lift(matrix),
        verdict=ordered[0].verdict,
        reasons=tuple(map(sentence, ordered)),
        findings=ordered,
        steps=tuple(progress.steps),
        group=options.group,
        method=options.method,
        metric=whole.metric,
        levels=tuple(progress.levels),
        seconds=0.0,
        evidence={name: float(value) for name, value in asdict(evidence).items()} if evidence else {},
        whole_image_matrix=whole_image_matrix,
        region_shift_mm=region_shift_mm,
    )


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
    sampled, target = (fixed, moving) if fixed_rank < moving_rank else (moving, fixed)
    return ImagePair(sampled, target, fixed_rank < moving_rank, None, options.window, checkpoint)
