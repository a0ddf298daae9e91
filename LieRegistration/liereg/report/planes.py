"""Square views through the patient, and what an image shows in them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..images.image import Image
from ..lie.matrices import Array, apply, invert

PIXELS = 360
_X, _Y, _Z = np.eye(3)
# The directions of a picture's right and down, as radiologists view them.
_PLANES = {"Axial": (_X, _Y), "Coronal": (_X, -_Z), "Sagittal": (_Y, -_Z)}


@dataclass(frozen=True, eq=False)
class View:
    """A square of the fixed image's space."""

    name: str
    centre: Array
    right: Array
    down: Array
    width: float

    @property
    def caption(self) -> str:
        if self.name not in _PLANES:
            return f"{self.name}, {self.width:.0f} mm wide"
        axis = int(np.abs(np.cross(self.right, self.down)).argmax())
        return f"{self.name}, {'xyz'[axis]} = {round(self.centre[axis])} mm"

    @property
    def points(self) -> Array:
        """The centres of its pixels, by row and column."""
        ticks = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.5) * self.width
        return self.centre + ticks[:, None, None] * self.down + ticks[None, :, None] * self.right

    def pixel_of(self, point: Array) -> Array:
        """The column and row onto which a point projects."""
        return (np.array([self.right, self.down]) @ (point - self.centre) / self.width + 0.5) * PIXELS - 0.5


def three_planes(middle: Array, through: Array, width: float) -> list[View]:
    """Each frames `middle`, and passes through `through`."""
    return [
        View(name, middle + (through - middle) * np.abs(np.cross(right, down)), right, down, width)
        for name, (right, down) in _PLANES.items()
    ]


def values_in(view: View, image: Image, image_to_fixed: Array | None = None) -> Array:
    """NaN beyond the image."""
    index_to_fixed = image.index_to_world if image_to_fixed is None else image_to_fixed @ image.index_to_world
    indices = apply(invert(index_to_fixed), view.points)
    inside = ((indices >= -0.5) & (indices <= np.array(image.size) - 0.5)).all(axis=-1)
    voxels = image.voxels.astype(np.float32) if image.voxels.dtype == np.float16 else image.voxels
    values = ndimage.map_coordinates(voxels, np.moveaxis(indices, -1, 0)[::-1], float, order=1, mode="nearest")
    return np.where(inside, values, np.nan)


def brightness(values: Array, window: tuple[float, float]) -> Array:
    level = np.nan_to_num((values - window[0]) / (window[1] - window[0]))
    return np.rint(255 * np.clip(level, 0, 1)).astype(np.uint8)
