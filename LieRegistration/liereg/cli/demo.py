"""`liereg demo`."""

from argparse import Namespace
from pathlib import Path

from .. import register
from ..errors import InputError
from ..images.image import corners
from ..io.output import atomic_write
from ..io.scan import Scan
from ..io.volumes import write_volume
from ..lie.matrices import mean_distance
from ..phantom import demo_pair
from ..report import overlay, write_report
from ..treatment import wording
from ..treatment.couch import couch_shift
from .destinations import check_output
from .progress import progress
from .status import status_of

_SPINE = (0, 48, 0)


def run_demo(arguments: Namespace) -> int:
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
    with progress("Registering the phantom") as on_step:
        result = register(pair.ct, pair.cbct, on_step=on_step)

    error_mm = mean_distance(result.matrix, pair.cbct_to_ct, corners(pair.cbct))
    print(f"Planning CT:  {wording.grid(pair.ct)}")
    print(f"Cone-beam CT: {wording.grid(pair.cbct)}")
    print(f"True pose:    {wording.pose(pair.cbct_to_ct, pair.cbct.centre)}")
    print(f"Found pose:   {wording.pose(result.matrix, pair.cbct.centre)}")
    print(f"Error:        {error_mm:.3f} mm at the corners of the cone-beam CT, after {result.seconds:.2f} s")
    print(f"Verdict:      {result.verdict}", *result.reasons, sep="\n  ")
    with atomic_write(arguments.output) as draft:
        overlay.before_and_after(pair.ct, pair.cbct, result.matrix, _SPINE).save(draft)
    print(f"Picture:      {arguments.output}")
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
        print(f"Report:       {arguments.report}")
    return status_of(result.verdict)
