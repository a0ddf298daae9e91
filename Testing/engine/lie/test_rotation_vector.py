import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liereg.lie.matrices import rotation_vector


@pytest.mark.parametrize("degrees", [0, 1e-7, 3, -90, 179.999])
def test_a_rotation_vector_comes_back_at_any_angle(degrees):
    vector = degrees * np.array([2, -3, 6]) / 7
    assert rotation_vector(Rotation.from_rotvec(vector, degrees=True).as_matrix()) == pytest.approx(vector, abs=1e-9)
