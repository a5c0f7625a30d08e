"""The frames in which places in a head are given, and the way from one into a surface's."""

from typing import NamedTuple

import numpy as np

UNKNOWN = "unknown"
SURFACE = "surface"  # that of the surface's own vertices: FreeSurfer's surface RAS, and MNE's "mri"
SCANNER = "scanner"  # the RAS of the person's own MRI
FSAVERAGE = "fsaverage"  # which is MNI305
MNI152 = "MNI152"
HEAD = "head"  # from the nose and the ears
FRAMES = (SURFACE, SCANNER, FSAVERAGE, MNI152, HEAD, UNKNOWN)

# From FreeSurfer's wiki page CoordinateSystems, use case 8.
_FSAVERAGE_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)


class SurfaceFrame(NamedTuple):
    """What a surface's file says of its vertices."""

    name: str = UNKNOWN
    to_scanner: tuple[float, ...] = ()  # a 4 x 4 affine, row by row, if the file has it

    @property
    def offset(self) -> float:
        """How far the scanner's origin is from the surface's, in mm."""
        return float(np.linalg.norm(self.to_scanner[3:12:4]))

    def affine_from(self, frame: str) -> np.ndarray | None:
        """What takes places from another frame into this one, or None if the files do not tell."""
        if frame == SURFACE or frame == self.name != UNKNOWN:
            return np.eye(4)
        if frame == MNI152 and self.name == FSAVERAGE:
            return np.linalg.inv(_FSAVERAGE_TO_MNI152)
        if frame == SCANNER and self.name == SURFACE and self.to_scanner:
            return np.linalg.inv(np.reshape(self.to_scanner, (4, 4)))
        return None


def transformed(places: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return places @ affine[:3, :3].T + affine[:3, 3]
