"""`liereg demo`."""

from argparse import Namespace
from pathlib import Path

from ... import register
from ...errors import InputError
from ...images.image import corners
from ...io.output import atomic_write
from ...io.scan import Scan
from ...io.volumes import write_volume
from ...lie.matrices import mean_distance
from ...phantom import demo_pair
from ...report import overlay, write_report
from ...treatment import wording
from ...treatment.couch import couch_shift
from ..console import progress, show, status_of
from ..destinations import check_output

_SPINE = (0, 48, 0)


def run(arguments: Namespace) -> int:
    check_output(arguments.output, (".png",))
    if arguments.report is not None:
        check_output(arguments.report, (".html", ".htm"))
    pair = demo_pair()
    if arguments.save is not None:
        try:
            Path(arguments.save).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{arguments.save} cannot be made: {error.strerror}. Choose another folder.") from error
        write_volume(Path(arguments.save, "ct.nrrd"), pair.ct)
        write_volume(Path(arguments.save, "cbct.nrrd"), pair.cbct)
    with progress("Registering the phantom") as advance:
        result = register(pair.ct, pair.cbct, on_step=lambda step: advance(step.progress, f"level {step.level + 1}"))

    error_mm = mean_distance(result.matrix, pair.cbct_to_ct, corners(pair.cbct))
    show(f"Planning CT:  {wording.grid(pair.ct)}")
    show(f"Cone-beam CT: {wording.grid(pair.cbct)}")
    show(f"True pose:    {wording.pose(pair.cbct_to_ct, pair.cbct.centre)}")
    show(f"Found pose:   {wording.pose(result.matrix, pair.cbct.centre)}")
    show(f"Error:        {error_mm:.3f} mm at the corners of the cone-beam CT, after {result.seconds:.2f} s")
    show("\n  ".join([f"Verdict:      {result.verdict}", *result.reasons]))
    with atomic_write(arguments.output) as draft:
        overlay.before_and_after(pair.ct, pair.cbct, result.matrix, _SPINE).save(draft)
    show(f"Picture:      {arguments.output}")
    if arguments.report is not None:
        write_report(
            arguments.report,
            Scan(pair.ct, "phantom CT"),
            Scan(pair.cbct, "phantom CBCT"),
            result,
            couch=couch_shift(result.matrix, (0, 0, 0), (0, 0, 0), "HFS"),
            couch_inputs={"Isocentres": "the origin of each scan", "Patient position": "HFS"},
            through=_SPINE,
        )
        show(f"Report:       {arguments.report}")
    return status_of(result.verdict)
