"""`detect` for the mean: outliers and seasons off, then the changes that the data confirms."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inference.confirmation import Confirmation
from jaxcpd.inference.location import posterior_medians
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.auto_noise import Standardised, whitened
from jaxcpd.methods.binseg import method as binseg
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.detect.report import Analysis, reported
from jaxcpd.methods.detect.segments import Segments, generous_price, segments_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.esac import method as esac
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.pelt import method as pelt
from jaxcpd.methods.pelt.method import PeltSettings
from jaxcpd.methods.result import Result
from jaxcpd.models.mean import Mean
from jaxcpd.models.trend import Trend
from jaxcpd.noise.outliers import longest_run, without_extremes
from jaxcpd.noise.season import find_periods, season_of
from jaxcpd.runtime.placement import Placement

PROPOSAL_ALARM = 0.3  # for ESAC, whose changes are all tested again
SURE = 1e-4  # of the false alarm rate


def detect_mean(
    series: Series, method: str, settings: DetectSettings, placement: Placement
) -> Result:
    """`method` proposes the changes, and gives the Result its name and its kind of details."""
    values, clock = series.X.values.astype(np.float64, copy=False), Clock.of(series.X)
    n = len(values)
    longest = min(longest_run(n), (settings.min_size or n) - 1)
    periods = _periods(values, clock, settings)
    search = Search(method, settings, clock, periods, placement)
    season = season_of(without_extremes(values), clock.position, periods) if periods else 0.0
    data = Standardised.of(adjusted := values - season if periods else values, longest)
    found = search.confirmed(data)
    if periods:  # the changes give a better season, and that better changes
        # A doubtful change would shape the season so as to confirm itself.
        sure = found.points[~(found.p_values > settings.false_alarm * SURE)]
        steady = found.shape.residuals(data.cleaned, np.array([0, *sure, n])) + season
        adjusted = values - season_of(steady, clock.position, periods, is_steady=True)
        found = search.confirmed(data := Standardised.of(adjusted, longest))
    if (count := settings.n_changes) is not None:
        if len(found.points) < count and settings.min_size is None:
            data = Standardised.of(adjusted, min(longest, 1))  # brief departures may be the changes
        found = search.counted(data, found, count)
    analysis = Analysis(series, adjusted, data, found, periods, clock)
    return reported(analysis, search.proposal, search.tests(data), settings)


@dataclass
class Search:
    method: str
    settings: DetectSettings
    clock: Clock
    periods: list[float]
    placement: Placement
    proposal: Result = field(init=False)  # the method's latest result

    def tests(self, data: Standardised) -> Confirmation:
        given = self.settings.min_size or 2, self.settings.false_alarm, self.settings.seed
        unfitted = 1 - max(self.periods, default=0) / len(data.values)
        return replace(data.tests(*given, self.placement), unfitted_share=max(unfitted, 0.5))

    def confirmed(self, data: Standardised) -> Segments:
        tests = self.tests(data)
        found = segments_of(tests, data.guess, self.clock.time, self._proposed)
        if found.shape.time is None and self.method != "esac":
            return found._replace(
                points=posterior_medians(tests.white, found.points, tests.min_size)
            )
        return found

    def counted(self, data: Standardised, found: Segments, count: int) -> Segments:
        """Return exactly so many changes, each with its p-value whatever that is."""
        if len(found.points) == count:
            return found
        tests = replace(self.tests(data), shape=found.shape)
        model = Mean(1.0) if found.shape.time is None else Trend(1.0)
        points = self._run(whitened(data.values, found.memory), model=model, n_changes=count)
        residuals, memory = tests.noise(points)
        chances = tests.p_values(points, residuals, memory, {})
        return found._replace(points=points, p_values=chances + (np.nan if found.wanders else 0))

    def _proposed(self, white: Floats) -> Ints:
        if self.method != "esac":
            return self._run(white, model=Mean(1.0), penalty=generous_price(*white.shape) / 2)
        alarm = max(PROPOSAL_ALARM, self.settings.false_alarm)
        given = EsacSettings(
            noise=1.0, false_alarm=alarm, progress=self.settings.progress, check_assumptions=False
        )
        (self.proposal,) = esac.run([Series(Table(white))], given, self.placement)
        return self.proposal.change_points

    def _run(self, white: Floats, **given: Any) -> Ints:
        min_size, progress = self.settings.min_size or 2, self.settings.progress
        given = {"n_changes": None, "min_size": min_size, "progress": progress, **given}
        if self.method == "pelt":
            (self.proposal,) = pelt.run(
                [Series(Table(white))], PeltSettings(**given), self.placement
            )
        else:
            (self.proposal,) = binseg.run(
                [Series(Table(white))], BinsegSettings(**given), self.placement
            )
        return self.proposal.change_points


def _periods(values: Floats, clock: Clock, settings: DetectSettings) -> list[float]:
    if isinstance(settings.period, str):
        return find_periods(values, clock.position, clock.calendar)
    if too_long := [period for period in settings.period if 2 * period > clock.position[-1] + 1]:
        raise ValueError(
            f"period={too_long[0]:g} does not fit twice in {len(values)} rows. "
            "Use a shorter one, or period=None."
        )
    return list(settings.period)
