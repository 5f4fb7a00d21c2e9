"""The linearised covariance at the end of a fit, and the unknowns that it shows the data cannot fix."""

from __future__ import annotations

import math

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.goodness_of_fit import SIGNIFICANT, chi_squared_score
from surgeline.identification.objective import Evaluation
from surgeline.identification.search.gauss_newton import GaussNewtonModel
from surgeline.identification.uncertainty.sandwich import Sandwich
from surgeline.symbolic.graphs import Partition

#: An unknown has no effect if doubling it changes the samples by less than this share of their size.
_NO_EFFECT = 1e-11
#: A combination of unknowns has no effect if it has less than this share of the effect that each has alone.
_INSEPARABLE = 1e-6
#: An entry of the projector on such combinations is rounding noise below this.
_PROJECTOR_NOISE = 1e-7
#: This stands in for no degrees of freedom at all, by which the noise would be divided.
_LEAST_FREEDOM = 1e-9
#: Among many outliers, the mean curvature of a loss may come near zero. Huber's factor divides by no less than this.
_LEAST_CURVATURE = 0.1
#: A variance has at least this many degrees of freedom, with which a 95 % interval is 4.3 standard errors each way.
_LEAST_VARIANCE_FREEDOM = 2.0
#: An unknown is on a bound if it is nearer than this share of its size. On a log scale it never quite reaches zero.
_ON_BOUND = 1e-4


class Uncertainty:
    """How well the data fix each unknown, in SI."""

    def __init__(self, end: Evaluation) -> None:
        self.data = data = end.objective.data
        count = len(data.unknowns)
        #: The size of each unknown, also of one that ended near zero.
        self.sizes = np.maximum(np.abs(end.values), data.unknowns.scale)

        # The rows of zeros give each unknown a singular value, even if there are fewer samples than unknowns.
        slopes = np.vstack([_slopes_in_values(end)[0], np.zeros((count, count))])
        effects = np.linalg.norm(slopes, axis=0)
        signal = np.linalg.norm(data.measured / end.objective.noise)
        self.has_no_effect = effects * self.sizes <= _NO_EFFECT * signal
        seen, unseen = self._split_directions(slopes, effects)
        #: The projector on the combinations of unknowns that have no effect.
        self._null_projector = unseen.T @ unseen
        self.is_unidentifiable = np.diag(self._null_projector) > _PROJECTOR_NOISE

        samples = len(end.errors)
        priors = sum(unknown.prior is not None for unknown in data.unknowns.checked)
        #: The degrees of freedom that are left to show the noise. A prior counts as one more sample.
        self.freedom = min(samples, samples + priors - len(seen))
        if end.objective.estimates_noise:
            self.noise = end.objective.noise.copy()
        else:
            self.noise = data.noise(end.errors, max(self.freedom, _LEAST_FREEDOM) / samples)
        #: How much larger than its stated noise level the errors of a variable are, where that cannot be chance.
        self.excess: dict[str, float] = {}
        if data.loss is None:  # Under a robust loss, large errors are expected.
            self._raise_understated_noise(end.errors)
        #: The end of the fit, weighed by those noise levels.
        self.end = end.reweighted(noise=self.noise)

        norms = np.where(self.has_no_effect, np.inf, effects)
        self.sandwich = Sandwich(self.end, _covariance_root(self.end, seen, norms))
        self._variance_freedom = self._freedom_of_variances(seen, norms)

        self.covariance = self.sandwich.covariance * self._huber_factor()
        self._narrow_unseen_noise()
        self.stderr = np.where(self.is_unidentifiable, np.inf, np.sqrt(np.diag(self.covariance)))
        if self.noise_is_unknown:
            self.stderr[:] = np.inf
        finite = np.isfinite(self.stderr)
        self.covariance[~np.outer(finite, finite)] = np.nan
        self.covariance[~finite, ~finite] = np.inf  # On the diagonal.
        self.correlation = self._correlation()
        #: Each standard error over what it would be if the other unknowns were known.
        self.inflation = np.where(finite, self.stderr, 0.0) * effects / self.sandwich.widening

    @property
    def noise_is_unknown(self) -> bool:
        """Whether a noise level has to be estimated, and no sample is left to do so."""
        return self.freedom < 1 and bool(self.data.noise_groups)

    def _split_directions(self, slopes: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal combinations of the unknowns, one a row: those that the data see, and the others."""
        # With columns of length 1, the singular values do not depend on the unknowns' units.
        divisors = np.where(self.has_no_effect, 1, effects)
        normalised = np.where(self.has_no_effect, 0.0, slopes / divisors)
        _, singular_values, directions = np.linalg.svd(normalised, full_matrices=False)
        is_seen = singular_values > _INSEPARABLE
        return directions[is_seen], directions[~is_seen]

    def _raise_understated_noise(self, errors: np.ndarray) -> None:
        """A chi-squared test of each variable's stated noise. Where it fails, the levels are raised to fit."""
        stated_noise = self.noise.copy()
        for name, rows in self.data.variables.items():
            stated = rows[~np.isnan(self.data.stated_noise[rows])]
            if not stated.size:
                continue
            reduced_chi_squared = np.mean((errors[stated] / stated_noise[stated]) ** 2)
            if chi_squared_score(reduced_chi_squared, stated.size) > SIGNIFICANT:
                self.excess[name] = math.sqrt(reduced_chi_squared)
                self.noise[stated] *= self.excess[name]

    def _freedom_of_variances(self, seen: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Satterthwaite's degrees of freedom. A variance rests on spectra and noise levels that are uncertain too."""
        sandwich = self.sandwich
        log_variances = sandwich.spectrum_doubt()
        has_error = sandwich.plain_errors > 0
        for raised in self.end.with_raised_noise(sandwich.plain_errors):
            root = _covariance_root(raised, seen, norms)
            ratios = np.linalg.norm(root[has_error], axis=1) / sandwich.plain_errors[has_error]
            log_variances[has_error] += (2 * np.log(ratios)) ** 2
        with np.errstate(divide="ignore"):
            return np.maximum(2 / log_variances, _LEAST_VARIANCE_FREEDOM)

    def _narrow_unseen_noise(self) -> None:
        """The data see a small noise level only by its square, whose error is 2 * level * error however small it is.

        The root of that stands in for the level's own error, which grows without bound.
        """
        for index, unknown in enumerate(self.data.unknowns.checked):
            error = math.sqrt(self.covariance[index, index])
            if unknown.is_noise and error > 2 * self.end.values[index]:
                factor = math.sqrt(2 * self.end.values[index] / error)
                self.covariance[index] *= factor
                self.covariance[:, index] *= factor

    def _huber_factor(self) -> float:
        """It turns the covariance of reweighted least squares into that of a robust estimate."""
        loss = self.data.loss
        if loss is None:
            return 1.0
        scaled = self.end.errors / self.noise
        weights = loss.weight(scaled)
        influence_variance = np.sum((weights * scaled) ** 2) / max(self.freedom, 1)
        curvature = max(loss.curvature(scaled).mean(), _LEAST_CURVATURE)
        factor = float(influence_variance * weights.mean() / curvature**2)
        return max(factor, 1.0)

    def _correlation(self) -> np.ndarray:
        shares = np.diag(self._null_projector)
        with np.errstate(all="ignore"):
            usual = self.covariance / np.outer(self.stderr, self.stderr)
            # Along a line on which the cost does not change, unknowns move in lockstep.
            locked = self._null_projector / np.sqrt(np.outer(shares, shares))
        both_unidentifiable = np.outer(self.is_unidentifiable, self.is_unidentifiable)
        correlation = np.where(both_unidentifiable, locked, usual)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def quantile(self, level: float, index: int) -> float:
        """The half-width of one unknown's interval, in standard errors: Student's if the noise was estimated."""
        from scipy.special import ndtri, stdtrit

        if not (isinstance(level, int | float) and 0 < level < 1):
            raise SurgelineError(f"A confidence level lies between 0 and 1, as 0.95 does, but this is {level!r}.")
        probability = (1 + level) / 2
        freedom = self._variance_freedom[index]
        if self.data.noise_groups:
            freedom = min(freedom, max(self.freedom, 1))
        if math.isinf(freedom):
            return float(ndtri(probability))
        return float(stdtrit(freedom, probability))

    def noise_interval(self, level: float, index: int) -> tuple[float, float]:
        """Satterthwaite's interval for a noise level, whose square is taken to be chi-squared."""
        from scipy.special import chdtri

        error = self.stderr.item(index)
        if math.isinf(error):
            return 0.0, math.inf
        # A level within two standard errors of zero may be zero. Its upper end is that of a level at two.
        is_seen = self.end.values[index] > 2 * error
        noise = max(self.end.values.item(index), 2 * error)
        freedom = (noise / error) ** 2 / 2
        low, high = noise * np.sqrt(freedom / chdtri(freedom, [(1 - level) / 2, (1 + level) / 2]))
        return float(low * is_seen), float(high)

    def inseparable_groups(self) -> list[list[str]]:
        """The sets of unknowns that can change together without effect."""
        sets: Partition[int] = Partition()
        for index in np.flatnonzero(self.is_unidentifiable & ~self.has_no_effect).tolist():
            is_coupled = np.abs(self._null_projector[index]) > _PROJECTOR_NOISE
            partners = np.flatnonzero(self.is_unidentifiable & is_coupled).tolist()
            sets.join([index, *partners])
        checked = self.data.unknowns.checked
        groups = [[checked[index] for index in sorted(group)] for group in sets.groups()]
        return [[unknown.label for unknown in group] for group in groups if any(u.reported for u in group)]

    def active_bounds(self) -> dict[int, float]:
        """The unknowns that a bound holds back, with that bound."""
        unknowns = self.data.unknowns
        slopes, residuals = _slopes_in_values(self.end)
        active = {}
        for index in np.flatnonzero(~self.has_no_effect).tolist():
            slope = slopes[:, index]
            # The Gauss-Newton step of this unknown alone, if it had no bounds.
            step = -(slope @ residuals) / (slope @ slope)
            bound = unknowns.upper[index] if step > 0 else unknowns.lower[index]
            distance = abs(self.end.values[index] - bound)
            if distance <= min(abs(step), _ON_BOUND * self.sizes[index]):
                active[index] = float(bound)
        return active


def _covariance_root(at: Evaluation, seen: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """root @ root' is the inverse of J'J within the directions that the data see, and J @ root is orthonormal.

    `norms` are those of J's columns. One that is infinite leaves its unknown out.
    """
    triangle = np.linalg.qr(_slopes_in_values(at)[0] / norms @ seen.T, mode="r")
    return (seen.T / norms[:, None]) @ np.linalg.pinv(triangle)


def _slopes_in_values(at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """`GaussNewtonModel.reduced`, with derivatives in the unknowns' values instead of their coordinates."""
    slopes, residuals = GaussNewtonModel(at).reduced()
    return slopes / at.objective.data.unknowns.steps(at.values), residuals
