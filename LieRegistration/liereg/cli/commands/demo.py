"""`liereg demo`."""

from argparse import Namespace

from ...assessment.sentences import offset_words
from ...errors import InputError
from ...images.image import Image, corners
from ...io.isocentres import Isocentre
from ...io.output import atomic_write
from ...io.scan import Scan
from ...io.volumes import write_volume
from ...lie.matrices import mean_distance
from ...phantom import demo_pair, target_pair, write_course
from ...registration import register
from ...report import overlay, write_fraction_report
from ...treatment import wording
from ...treatment.couch import TRANSLATIONS, UNITS
from ...treatment.fraction import Matcher
from ...treatment.protocol import Protocol
from ...treatment.setup import Setup
from ..console import DONE, progress, show, status_of
from ..destinations import check_output, make_folder
from ..match_options import is_given
from ..printout import target_words
from ..runner import registering

_SPINE = (0, 48, 0)


def run(arguments: Namespace) -> int:
    if arguments.course is not None:
        return _write_course(arguments)
    if arguments.position is not None:
        raise InputError("--position is for the export that --course writes. Give that too.")
    picture = "liereg-demo.png" if arguments.output is None else arguments.output
    check_output(picture, (".png",))
    if arguments.report is not None:
        check_output(arguments.report, (".html", ".htm"))
    return max(_match_the_bones(picture, arguments), _find_the_target(arguments))


def _match_the_bones(picture: str, arguments: Namespace) -> int:
    pair = demo_pair()
    _save(arguments.save, {"ct": pair.ct, "cbct": pair.cbct})
    with registering("the phantom", arguments.quiet) as on_step:
        result = register(pair.ct, pair.cbct, on_step=on_step)
    error_mm = mean_distance(result.matrix, pair.cbct_to_ct, corners(pair.cbct))
    show(f"Planning CT:  {wording.grid(pair.ct)}")
    show(f"Cone-beam CT: {wording.grid(pair.cbct)}")
    show(f"True pose:    {wording.pose(pair.cbct_to_ct, pair.cbct.centre)}")
    show(f"Found pose:   {wording.pose(result.matrix, pair.cbct.centre)}")
    show(f"Error:        {error_mm:.3f} mm at the corners of the cone-beam CT, after {result.seconds:.2f} s")
    show("\n  ".join([f"Verdict:      {result.verdict}", *result.reasons]))
    with atomic_write(picture) as draft:
        overlay.before_and_after(pair.ct, pair.cbct, result.matrix, _SPINE).save(draft)
    show(f"Picture:      {picture}")
    return status_of(result.verdict)


def _find_the_target(arguments: Namespace) -> int:
    pair = target_pair()
    _save(arguments.save, {"target-ct": pair.ct, "target-cbct": pair.cbct, "target-mask": pair.mask})
    fixed, moving = Scan(pair.ct, "phantom CT"), Scan(pair.cbct, "phantom CBCT")
    isocentre = Isocentre(pair.isocentre, "the phantom")
    protocol = Protocol(target=pair.mask, settings={"Target": "the phantom's"})
    with registering("the phantom with a target", arguments.quiet) as on_step:
        outcome = Matcher(fixed).match(
            moving, Setup(isocentre, isocentre, "HFS", "the phantom"), protocol, on_step=on_step
        )
    show("\nThe same set-up, with a target that has moved against the bones")
    show(f"True offset:  {offset_words(pair.offset)}")
    show(f"Found offset: {target_words(outcome)}")
    for aligned_to, shift in outcome.couches.items():
        values = ", ".join(f"{name} {wording.number(getattr(shift, name), 1)}" for name in TRANSLATIONS)
        show(f"{f'To {aligned_to}:':<14}couch {values} mm")
    show("\n  ".join([f"Its verdict:  {outcome.verdict}", *outcome.reasons]))
    if (report := arguments.report) is not None:
        write_fraction_report(report, outcome, fixed, moving)
        show(f"Report:       {report}")
    return status_of(outcome.verdict)


def _save(folder: str | None, images: dict[str, Image]) -> None:
    if folder is not None:
        for name, image in images.items():
            write_volume(make_folder(folder) / f"{name}.nrrd", image)


def _write_course(arguments: Namespace) -> int:
    if is_given(arguments, "output", "report", "save"):
        raise InputError("--course writes an export and matches nothing. Leave out -o, --report and --save.")
    with progress("Scanning the phantom", arguments.quiet):
        known = write_course(arguments.course, position=arguments.position or "HFS")
    show("The true couch shifts onto the bones, in mm and degrees, and where the target lies against them:")
    show(f"{'':12}" + "".join(f"{name:>13}" for name in UNITS) + "  target")
    for number, fraction in enumerate(known.fractions, 1):
        values = "".join(f"{wording.number(value, 1):>13}" for value in vars(fraction.couch).values())
        show(f"{number:>2}  {fraction.date:8}{values}  {offset_words(fraction.target_offset)}")
    show(f"Wrote {arguments.course}. Give it to `liereg list` or `liereg course`.")
    return DONE
