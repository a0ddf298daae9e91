"""Square views through the patient, and what an image shows in them."""

from dataclasses import dataclass

import numpy as np
from PIL import Image as Picture
from scipy import ndimage

from ..images.image import Image
from ..images.intensity import value_range
from ..lie.matrices import Array, apply, invert

PIXELS = 360  # 190 to the inch, as printed
_SAMPLES_PER_VOXEL = 2  # interpolating in 3-D is the costly part, and more would show nothing new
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
            return self.name
        axis = int(np.abs(np.cross(self.right, self.down)).argmax())
        return f"{self.name}, {'xyz'[axis]} = {round(self.centre[axis])} mm"

    def coordinates(self, from_fixed: Array, count: int = PIXELS) -> Array:
        """Its pixels' centres after a homogeneous matrix, by axis, row and column."""
        ticks = (((np.arange(count) + 0.5) / count - 0.5) * self.width).astype(np.float32)
        right, down = (from_fixed[:-1, :-1] @ along for along in (self.right, self.down))
        columns = (apply(from_fixed, self.centre)[:, None] + right[:, None] * ticks).astype(np.float32)
        return np.asarray(columns[:, None] + (down[:, None] * ticks).astype(np.float32)[..., None])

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
    count = int(np.clip(_SAMPLES_PER_VOXEL * view.width / image.spacing.min(), 2, PIXELS))
    indices = view.coordinates(invert(index_to_fixed), count)[::-1]
    inside = ((indices >= -0.5) & (indices <= np.reshape(image.voxels.shape, (-1, 1, 1)) - 0.5)).all(axis=0)
    voxels = image.voxels.astype(np.float32) if image.voxels.dtype == np.float16 else image.voxels
    values = np.full(inside.shape, np.nan, np.float32)
    values[inside] = ndimage.map_coordinates(voxels, [axis[inside] for axis in indices], float, 1, "nearest")
    return enlarged(values)


def enlarged(values: Array) -> Array:
    return np.asarray(Picture.fromarray(values).resize((PIXELS, PIXELS), Picture.Resampling.BILINEAR))


def own_window(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = value_range(known) if known.size else (0.0, 0.0)
    return low, high if high > low else low + 1


def brightness(values: Array, window: tuple[float, float]) -> Array:
    """Black where there is no value."""
    level = (values - window[0]) / (window[1] - window[0])
    return np.rint(255 * np.minimum(np.fmax(level, 0), 1)).astype(np.uint8)
