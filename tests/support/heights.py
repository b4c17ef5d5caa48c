"""Height surveys with a known truth, and the Norwegian benchmarks."""

import numpy as np

from epochwatch.formats.surveys.height_tables import read_benchmarks
from epochwatch.geodesy.heights.covariances import Signal
from epochwatch.geodesy.heights.places import Form, Places, Plane
from epochwatch.geodesy.heights.survey import ARC_SECOND, MILLIGAL, NORMAL_GRAVITY, FieldValues, Marks
from tests.support.data import recorded_bytes

NORWAY = "geoid/norway_gnss_levelling.txt.gz"
SIGNAL = Signal("markov2", 0.15, 10_000.0)
FIELD_SIGMAS = {"geoid": 0.01, "xi": 0.3 * ARC_SECOND, "eta": 0.3 * ARC_SECOND, "gravity": MILLIGAL}


def norway(south=-90, north=90, west=-180, east=180):
    marks, _ = read_benchmarks(recorded_bytes(NORWAY), NORWAY)
    return marks[(marks.lat >= south) & (marks.lat < north) & (marks.lon >= west) & (marks.lon < east)]


def every_fifth(marks):
    """The benchmarks to fit, and those held out."""
    held = np.arange(len(marks.names)) % 5 == 0
    return marks[~held], marks[held]


class Landscape:
    """Fixed places in a square of 30 km, on which `draw` lays one tilted, random geoid after another."""

    def __init__(self, seed, benchmarks, points=0, field=0, signal=SIGNAL, centre=(48.7, 19.1)):
        self.rng, self._benchmarks, self._marks = np.random.default_rng(seed), benchmarks, benchmarks + points
        self.lat = centre[0] + self.rng.uniform(-0.135, 0.135, self._marks + field)
        self.lon = (centre[1] + self.rng.uniform(-0.2, 0.2, self._marks + field) + 180) % 360 - 180
        plane = Plane(self.lat, self.lon)
        xy, away = plane.project(self.lat, self.lon), slice(self._marks, None)
        slopes = [plane.direction(self.lat[away], self.lon[away], *step) for step in ((0, -1), (-1, 0))]
        places = Places.joined(
            [
                Places.of(xy, Form.VALUE),
                *(Places.of(xy[away], Form.SLOPE, direction) for direction in slopes),
                Places.of(xy[away], Form.GRAVITY),
            ]
        )
        covariance, tilt = signal.covariance(places, places), np.array([2e-5, -1e-5])
        self._root = np.linalg.cholesky(covariance + np.diag(np.diag(covariance)) * 1e-10)
        self._trend = np.where(places.form == Form.VALUE, 43 + places.xy @ tilt, places.direction @ tilt)

    def draw(self, sigma=0.01):
        """Benchmarks, points with their true H, and the four kinds of field values. h has the error `sigma`."""
        rng, count = self.rng, self._marks
        truth = self._trend + self._root @ rng.standard_normal(len(self._root))
        true_height = rng.uniform(400, 430, count)
        h = true_height + truth[:count] + rng.normal(0, sigma, count)
        marks = Marks.of([f"P{at}" for at in range(count)], self.lat[:count], self.lon[:count], h, true_height)
        lat, lon = self.lat[count:], self.lon[count:]
        geoid, xi, eta, gravity = truth[count:].reshape(4, -1)
        # Geoid heights and gravity come with offsets of their own.
        true_values = (geoid + 0.7, xi, eta, gravity * NORMAL_GRAVITY + 30 * MILLIGAL)
        field = {
            kind: FieldValues(
                kind,
                [f"F{at}" for at in range(len(lat))],
                lat,
                lon,
                rng.normal(values, noise),
                0 * lat + noise,
                0 * lat,
            )
            for (kind, noise), values in zip(FIELD_SIGMAS.items(), true_values, strict=True)
        }
        return marks[: self._benchmarks], marks[self._benchmarks :], field


def errors_of(model, points):
    """Each height's error, and its stated standard deviation."""
    heights = model.heights(points)
    return np.array([height.H for height in heights]) - points.H, np.array([height.sigma for height in heights])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
