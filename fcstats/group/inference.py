"""Fit a design to a table of responses and resample it: what every comparison stands on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcstats._messages import notify, option
from fcstats._types import Array
from fcstats.engine.threads import Progress, parallel_map
from fcstats.group.designs.description import described
from fcstats.group.designs.design import Design
from fcstats.group.designs.feasibility import check_room
from fcstats.group.designs.specification import ModelSpecification
from fcstats.results.comparison import STANDARDIZED
from fcstats.stats import permutation, regression
from fcstats.stats.effect_size import Standardized, standardize
from fcstats.stats.exchangeability import Scheme, scheme_for
from fcstats.stats.heteroskedasticity import VarianceModel


@dataclass(frozen=True)
class Inference:
    fitted: regression.Fit
    corrected: permutation.Corrected | None
    settings: dict[str, Any]
    dropped: Array  # the responses that the screen took out
    standardized: Standardized

    def layers(self) -> dict[str, Array]:
        """Return all that was found, by name, with NaN for the responses that have no test."""
        fitted, names = self.fitted, ("statistic", "pvalue", "dof", "effect", "standard_error")
        layers = {name: getattr(fitted, name) for name in names} | {"n_subjects": fitted.n_people}
        layers |= dict(zip(self.settings["means"], fitted.estimates, strict=True))
        layers |= dict(zip(STANDARDIZED, self.standardized[:3], strict=True))
        if np.nan_to_num(fitted.skew).any():
            layers["skew"] = fitted.skew
        if self.corrected:
            layers |= {x: getattr(self.corrected, x) for x in ("max_t", "nbs", "component")}
        return {name: np.where(np.isnan(fitted.pvalue), np.nan, x) for name, x in layers.items()}


class MassUnivariateModel:
    """Refuses at once what cannot fit in memory, so make it before reading the responses."""

    def __init__(
        self, design: Design, model_spec: ModelSpecification, n_responses: int, held: bool = False
    ) -> None:
        self._design, self._question = design, model_spec
        self._equal_variance = model_spec.variance == "equal"
        self._scheme: Scheme | None = None
        if model_spec.n_permutations:
            self._scheme = scheme_for(
                design.term, design.nuisance, design.rows, design.blocks, self._equal_variance
            )
        n_kept = self._scheme.reduction.shape[0] if self._scheme else 0
        check_room(len(design.members), n_responses, n_kept, held)

    def test(
        self,
        values: regression.Responses,
        response: str,
        rng: int | np.random.Generator | None,
        n_jobs: int | None,
        *,
        spread: Array | None = None,
        network: permutation.Network | None = None,
        progress: Progress | None = None,
        screen: Callable[[regression.Fit], Array] | None = None,
        may_be_skewed: bool = False,
    ) -> Inference:
        """`response` is what the description calls the values. `screen` marks tests to drop."""
        design, scheme, corrected = self._design, self._scheme, None
        names, estimates = design.means()
        scatter = VarianceModel(design.term, design.nuisance, design.rows)
        scales = scatter.scales(values)
        alike = scales is None and (spread is None or not scatter.goes_with_term(spread))
        if scales is None and not alike:
            scales = np.ones(len(design.term))
        if self._equal_variance and not alike:
            notify(
                "unequal-variance",
                f"The values scatter more or less with {design.hypothesis.label}, so "
                f"{option('variance', 'equal')} does not hold, and p-values may be too small. "
                "Leave it out.",
            )
        tails = None
        if may_be_skewed and not self._equal_variance:
            tails = regression.long_tails(values, design.term, design.nuisance, design.rows)
            spread = np.ones(len(design.term)) if tails.any() else None
        with parallel_map(n_jobs) as parallel:
            fitted = regression.fit(
                values,
                design.term,
                design.nuisance,
                spread,
                rows=design.rows,
                scales=scales,
                equal_variance=self._equal_variance,
                estimates=estimates,
                reduction=scheme.reduction if scheme else None,
                tails=tails,
                parallel=parallel,
            )
            if np.isnan(fitted.pvalue).all():
                raise ValueError(
                    "No edge can be tested, nor any feature: too few subjects have a value, or it "
                    f"does not vary between the {len(design.rows.people):,}. Use more subjects, or "
                    "fewer covariates."
                )
            dropped = screen(fitted) if screen else np.zeros(len(fitted.pvalue), dtype=bool)
            fitted.pvalue[dropped], fitted.residuals[:, dropped] = np.nan, 0
            if scheme:
                count, generator = self._question.n_permutations, np.random.default_rng(rng)
                corrected = permutation.correct(
                    fitted,
                    scheme,
                    design.term.shape[1],
                    count,
                    generator,
                    network,
                    parallel,
                    progress,
                    exchangeable=alike,
                )
        settings = self._settings() | {"means": names, "description": described(design, response)}
        if not alike:
            settings["unequal_scatter"] = True
        if self._equal_variance:
            settings["description"].append("Everybody's values are taken to scatter alike.")
        name, unit = design.effect_size
        standardized = standardize(fitted, name, design.term.shape[1], unit)
        settings["effect_size"] = name
        settings["sensitivity"] = {
            "per_t": standardized.per_t,
            "dof": float(np.nanmedian(fitted.dof)),
            "n_tests": int(np.isfinite(fitted.pvalue).sum()),
            "n_independent": corrected.n_independent if corrected else None,
        }
        fitted = replace(fitted, residuals=np.empty(0))  # which are large, and now used up
        return Inference(fitted, corrected, settings, dropped, standardized)

    def _settings(self) -> dict[str, Any]:
        design, model_spec = self._design, self._question
        factors = design.matrix.factors.values()
        return {
            **model_spec.described(),
            "term": design.hypothesis.label,
            "columns": design.hypothesis.columns,
            "design_columns": design.matrix.names,
            "references": {f.spellings[0]: f.reference for f in factors if f.reference},
            "paired": design.rows.within,
            "n_subjects": len(design.rows.people),
            "n_results": len(design.scans),
            "n_clusters": len(design.rows.clusters),
            "subjects": list(dict.fromkeys(map(str, design.subjects))),
            "left_out": design.left_out,
            "losses": list(design.attrition_warnings),
            "missing": [str(code) for code in model_spec.missing_codes],
            "n_permutations": model_spec.n_permutations,
            "resampling": self._scheme.name if self._scheme else None,
        }
