"""Say what a comparison tests, in words that are built from the model's own structure."""

import numpy as np

from fcstats._messages import counted, name_some
from fcstats._types import Array
from fcstats.group.designs.design import Design
from fcstats.group.designs.factors import Factor


def described(design: Design, response: str) -> list[str]:
    """Return a few sentences. `response` is what the values are, such as "Fisher's z"."""
    return [_effect(design, response), *_scope(design), _counts(design)]


def _effect(design: Design, response: str) -> str:
    hypothesis, place = design.hypothesis, _place(design)
    if not design.matrix.factors_in(hypothesis.term):
        return f"The effect is the mean of {response}{place}, tested against zero."
    if not hypothesis.changing and len(hypothesis.columns) > 1:
        return (
            f"F tests whether any of the coefficients {name_some(hypothesis.columns)} is not zero."
        )
    if not hypothesis.changing:
        return f"The effect is the coefficient of the column {hypothesis.label}."
    # "group:month" reads best as the slope on month, compared between the groups.
    last_first = list(hypothesis.changing)[::-1]
    *inner, last = sorted(last_first, key=lambda f: f.levels is not None)
    quantity = response
    for factor in inner:
        quantity = _change_in(quantity, factor, hypothesis.changing[factor])
    weights = hypothesis.changing[last]
    if len(hypothesis.weights) > 1:
        return f"F tests whether {quantity} {_differs(last, weights)}{place}."
    if last.levels is None:
        unit = f"It is the change for each unit of {last.name}."
        return f"A positive effect means that {quantity} rises with {last.name}{place}. {unit}"
    higher, lower = _sides(last, weights[0])
    text = f"A positive effect means that {quantity} is higher in {higher} than in {lower}{place}."
    size = np.prod([w[w > 0].sum() for w in hypothesis.changing.values()])
    return text if np.isclose(size, 1) else f"{text} The effect is {size:.3g} times the difference."


def _change_in(quantity: str, factor: Factor, weights: Array) -> str:
    if factor.levels is None:
        return f"the {'slope' if factor.width == 1 else 'curve'} of {quantity} on {factor.name}"
    if len(weights) > 1:
        return f"the change in {quantity} over {_levels(factor)}"
    higher, lower = _sides(factor, weights[0])
    return f"the change in {quantity} from {lower} to {higher}"


def _differs(factor: Factor, weights: Array) -> str:
    if factor.levels is None:
        return f"varies with {factor.name}"
    if len(weights) > 1:
        return f"differs between the levels of {_levels(factor)}"
    return "differs between {} and {}".format(*_sides(factor, weights[0]))


def _levels(factor: Factor) -> str:
    return f"{factor.name} ({name_some(factor.levels or ())})"


def _sides(factor: Factor, weights: Array) -> tuple[str, str]:
    """Name the levels with positive weights, and those with negative ones."""
    return _side(factor, weights.clip(min=0)), _side(factor, (-weights).clip(min=0))


def _side(factor: Factor, weights: Array) -> str:
    levels = {x: w for x, w in zip(factor.levels or (), weights, strict=True) if w > 1e-9}
    if len(levels) == 1:
        return f"{factor.name} {next(iter(levels))}"
    if np.ptp(list(levels.values())) < 1e-9:
        return f"the mean of {factor.name} {' and '.join(levels)}"
    shares = (f"{level} ({weight / weights.sum():.0%})" for level, weight in levels.items())
    return f"the weighted mean of {factor.name} {' and '.join(shares)}"


def _place(design: Design) -> str:
    """Say at which values of the factors that it interacts with the effect is taken."""
    places = []
    for factor in design.matrix.interacting(design.hypothesis.term):
        if design.hypothesis.is_raw and factor.reference:
            places.append(f"in {factor.name} {factor.reference}")
        elif factor.levels:
            places.append(f"averaged with equal weights over {_levels(factor)}")
        elif design.hypothesis.is_raw:
            places.append(f"where {factor.name} is 0")
        else:
            places.append(f"at {factor.typical_text}")
    return "".join(f", {place}" for place in dict.fromkeys(places))


def _scope(design: Design) -> list[str]:
    if design.rows.within:
        text = "This is the effect within people: each is their own control"
        if design.absorbed:
            text += f", which also takes in what does not change ({name_some(design.absorbed)})"
        return [f"{text}."]
    if design.varies_within:
        return ["This is the effect between people: each person's scans are averaged."]
    return []


def _counts(design: Design) -> str:
    n_people, n_scans = len(design.rows.people), sum(map(len, design.members))
    people = f"{n_people:,} people with {counted(n_scans, 'scan')}"
    if design.rows.within and (n_once := int((design.rows.people.sizes == 1).sum())):
        people += f", of whom {n_once:,} with one occasion add nothing"
    if design.clusters is None:
        return f"It rests on {people}; people are taken to be independent."
    return f"It rests on {people}, in {len(design.rows.clusters):,} clusters ({design.clusters})."
