"""Whether two images show anatomy in the same contrast, which decides the automatic metric."""

from .image import Image
from .intensity import air_value
from .search import Standings
from .stage import Stage

_SAME_CONTRAST_CORRELATION = 0.85


def known_same_contrast(first: Image, second: Image) -> bool | None:
    """What headers and value ranges tell; None where only a trial can, as for two MR sequences."""
    if None not in (first.modality, second.modality) and first.modality != second.modality:
        return False
    return True if None not in (air_value(first), air_value(second)) else None


def shows_same_contrast(trial: Standings) -> bool:
    """Whether a search by local contrast has found a pose at which the plain intensities agree too."""
    if not trial.matches:
        return False
    plain = Stage(trial.stage.pair, trial.stage.spacing, "correlation", 2000)
    return plain.match(trial.matches[0].pose).similarity > _SAME_CONTRAST_CORRELATION
