"""Starting states. A new one is a subclass of `Shape` and an entry in `Start`."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from parakin.plasma.space import Jump, Space, Wave, variations
from parakin.support.arrays import Array
from parakin.support.schema import AnyCase, NotNegative, Number, Positive, Settings, Signed

PAPER_TEMPERATURE = 0.433 / 3
BKW_EARLIEST = 6 * math.log(2.5)
_GAUSSIAN_REACH = 6.0  # standard deviations; 2e-9 of the mass lies beyond

Density = Callable[[Array, Array, Array], Array]


class Shape(Settings):
    """A profile in its own units, stretched to a temperature and moved to a drift velocity."""

    type: str
    temperature: Positive = PAPER_TEMPERATURE
    mass: NotNegative = 1.0  # 0 only for a plasma that a source fills
    drift: tuple[Signed, Signed, Signed] = (0.0, 0.0, 0.0)
    wave: Wave | None = None
    step: Jump | None = None
    width_is_thermal: ClassVar[bool] = True  # and not the thickness of a ridge

    def along(self, space: Space) -> tuple[Array, Array, Array]:
        """The density, the temperature and the drift of each cell."""
        density, temperature, drifts = variations(space, self.wave, self.step)
        return self.mass * density, self.temperature * temperature, self.drift + drifts

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        """The unnormalised density."""
        raise NotImplementedError

    def variance(self) -> float:
        """The profile's <v^2> / 3."""
        raise NotImplementedError

    def width(self) -> float:
        """The standard deviation of the profile's narrowest Gaussian; failing that, its thermal speed."""
        return math.sqrt(self.variance())

    def reach(self) -> float:
        """Half the side of a cube that holds the profile."""
        return _GAUSSIAN_REACH * math.sqrt(3 * self.variance())

    @property
    def stretch(self) -> float:
        return math.sqrt(self.temperature / self.variance())

    def on_cells(self, x: Array, y: Array, z: Array, size: float) -> Array:
        """The values for cells of this size around the points."""
        return self.profile(x, y, z)

    def density(self, spacing: float) -> Density:
        """The unnormalised values on a grid, as a function of (vx, vy, vz)."""
        s = self.stretch
        dx, dy, dz = self.drift
        return lambda vx, vy, vz: self.on_cells((vx - dx) / s, (vy - dy) / s, (vz - dz) / s, spacing / s)


class Maxwellian(Shape):
    type: Literal["maxwellian"] = "maxwellian"

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        return np.exp(-(x**2 + y**2 + z**2) / 2)

    def variance(self) -> float:
        return 1.0


class BiMaxwellian(Shape):
    """T_perp / T_par = anisotropy, with vz the parallel direction."""

    type: Literal["bimaxwellian"] = "bimaxwellian"
    anisotropy: Positive = 4.0

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        return np.exp(-((x**2 + y**2) / self.anisotropy + z**2) / 2)

    def variance(self) -> float:
        return (2 * self.anisotropy + 1) / 3

    def width(self) -> float:
        return math.sqrt(min(self.anisotropy, 1))


_GMM_PEAK = 0.34
_GMM_SPREAD = 0.057
_GMM_VARIANCE = _GMM_PEAK**2 + _GMM_SPREAD / 2


class GaussianMixture(Shape):
    """The paper's Gaussian mixture model (GMM): two peaks along each axis."""

    type: Literal["gmm"] = "gmm"
    temperature: Positive = _GMM_VARIANCE

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        def two_peaks(v: Array) -> Array:
            return np.exp(-((v - _GMM_PEAK) ** 2) / _GMM_SPREAD) + np.exp(-((v + _GMM_PEAK) ** 2) / _GMM_SPREAD)

        return two_peaks(x) * two_peaks(y) * two_peaks(z)

    def variance(self) -> float:
        return _GMM_VARIANCE


_RM_DECAY = 3.535
_RM_WAVE = 7.07
# cos^2 makes the profile a real Gaussian plus the real part of a complex one.
_RM_RATES = np.array([_RM_DECAY, _RM_DECAY - 2j * _RM_WAVE])
_RM_VARIANCE = float(np.sum(_RM_RATES**-2.5).real / np.sum(_RM_RATES**-1.5).real / 2)


class RadialModel(Shape):
    """The paper's radial model (RM): a Gaussian cut by spherical zeros."""

    type: Literal["rm"] = "rm"
    temperature: Positive = _RM_VARIANCE

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        square = x**2 + y**2 + z**2
        return np.exp(-_RM_DECAY * square) * np.cos(_RM_WAVE * square) ** 2

    def variance(self) -> float:
        return _RM_VARIANCE


class Uniform(Shape):
    type: Literal["uniform"] = "uniform"
    region: Annotated[Literal["cube", "ball"], AnyCase] = "cube"

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        return self.on_cells(x, y, z, 1e-12)

    def on_cells(self, x: Array, y: Array, z: Array, size: float) -> Array:
        """The rim is a ramp two cells wide, which gives odd and even nodes the same mass.

        Central differences would keep any imbalance for ever, as a checkerboard. The ramp adds to the variance,
        so the body shrinks by as much.
        """
        ball = self.region == "ball"
        radius = math.sqrt(max(1 - min(size, 1) ** 2 * (7 / 3 if ball else 1), 0.25))

        def filled(distance: Array) -> Array:
            return np.clip((radius - distance) / (2 * size) + 0.5, 0, 1)

        return filled(np.sqrt(x**2 + y**2 + z**2)) if ball else filled(abs(x)) * filled(abs(y)) * filled(abs(z))

    def variance(self) -> float:
        return 1 / 5 if self.region == "ball" else 1 / 3

    def reach(self) -> float:
        return 1.0


def _ridge_mean_square(thickness: float, dimensions: int) -> float:
    """<r^2> of exp(-(r - 1)^2 / (2 thickness^2)) in a space of this many dimensions."""
    radius = np.linspace(max(0.0, 1 - 9 * thickness), 1 + 9 * thickness, 4001)
    weight = radius ** (dimensions - 1) * np.exp(-((radius - 1) ** 2) / (2 * thickness**2))
    return float(np.trapezoid(weight * radius**2) / np.trapezoid(weight))


class Shell(Shape):
    """A Gaussian ridge on a sphere; thickness is its standard deviation over the radius."""

    type: Literal["shell"] = "shell"
    thickness: Positive = 0.25
    width_is_thermal: ClassVar[bool] = False

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        return np.exp(-((np.sqrt(x**2 + y**2 + z**2) - 1) ** 2) / (2 * self.thickness**2))

    def variance(self) -> float:
        return _ridge_mean_square(self.thickness, 3) / 3

    def width(self) -> float:
        return self.thickness


class Ring(Shape):
    """A Gaussian ridge on a circle about vz; thickness is its standard deviation over the radius."""

    type: Literal["ring"] = "ring"
    thickness: Positive = 0.35
    width_is_thermal: ClassVar[bool] = False

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        return np.exp(-((np.sqrt(x**2 + y**2) - 1) ** 2 + z**2) / (2 * self.thickness**2))

    def variance(self) -> float:
        return (_ridge_mean_square(self.thickness, 2) + self.thickness**2) / 3

    def width(self) -> float:
        return self.thickness


class Beams(Shape):
    """Two Maxwellians that stream both ways along an axis, at `mach` times their own thermal speed."""

    type: Literal["beams"] = "beams"
    mach: Positive = 2.0
    axis: Annotated[Literal["x", "y", "z"], AnyCase] = "z"

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        x, y, z = {"x": (y, z, x), "y": (z, x, y), "z": (x, y, z)}[self.axis]
        along = np.exp(-((z - self.mach) ** 2) / 2) + np.exp(-((z + self.mach) ** 2) / 2)
        return np.exp(-(x**2 + y**2) / 2) * along

    def variance(self) -> float:
        return 1 + self.mach**2 / 3

    def width(self) -> float:
        return 1.0


class BKW(Shape):
    """The Bobylev-Krook-Wu solution for omega = |u|^2 P / 24, at the time `age`."""

    type: Literal["bkw"] = "bkw"
    temperature: Positive = 1.0
    age: Annotated[Number, Field(ge=BKW_EARLIEST)] = 6.0

    def profile(self, x: Array, y: Array, z: Array) -> Array:
        k = -math.expm1(-self.age / 6)
        square = x**2 + y**2 + z**2
        return np.exp(-square / (2 * k)) * ((5 * k - 3) / (2 * k) + (1 - k) * square / (2 * k**2))

    def variance(self) -> float:
        return 1.0


class FromFile(Settings):
    """Values from a .npy or .npz file, a snapshot, or the first frame of a trajectory."""

    type: Literal["file"] = "file"
    file: str


Start = GaussianMixture | RadialModel | Maxwellian | BiMaxwellian | Uniform | Shell | Ring | Beams | BKW | FromFile
