"""Turn a fitted model into named arrays and back, so that it can be stored without pickle.

Each array of the model is stored under a number. Everything else goes into one JSON text, the
*outline*, which refers to the arrays by number. A term holds a function, so the outline gives only
its position in `terms_of`.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from cfo.campaign.people.features.adstock import Carryover
from cfo.campaign.people.features.attributes import Attribute
from cfo.campaign.people.features.design import Design
from cfo.campaign.people.features.terms import FeatureSpace, Term, terms_of
from cfo.campaign.people.model.fitting import Regression
from cfo.campaign.people.model.joint import ExpectedResponses, Firm, Model
from cfo.campaign.people.model.laplace import Posterior

_RECORDS = {
    kind.__name__: kind
    for kind in (
        Model,
        Firm,
        FeatureSpace,
        ExpectedResponses,
        Carryover,
        Regression,
        Posterior,
        Attribute,
    )
}


def to_arrays(model: Model) -> dict[str, np.ndarray]:
    """Return the model's arrays, with its outline under the key "outline"."""
    arrays: dict[str, np.ndarray] = {}
    positions = {term: at for at, term in enumerate(terms_of(model.space))}

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = str(len(arrays))
            arrays[name] = value
            return {"array": name}
        if isinstance(value, Design):
            return {"terms": [positions[term] for term in value.terms], "types": value.types}
        if type(value) in _RECORDS.values():
            parts = (
                [getattr(value, f.name) for f in fields(value)] if is_dataclass(value) else value
            )
            return {"record": type(value).__name__, "fields": [*map(outline, parts)]}
        if isinstance(value, dict):
            return {"items": [[key, outline(each)] for key, each in value.items()]}
        if isinstance(value, list | tuple):
            return [*map(outline, value)]
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps([outline(model.space), outline(model)])
    return arrays | {"outline": np.array(text)}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Model:
    """Rebuild the model that `to_arrays` stored. Keys that it did not write are ignored."""
    terms: list[Term] = []

    def built(outline: Any) -> Any:
        match outline:
            case {"array": name}:
                return arrays[name]
            case {"terms": positions, "types": types}:
                return Design([terms[at] for at in positions], types)
            case {"record": kind, "fields": parts}:
                return _RECORDS[kind](*map(built, parts))
            case {"items": items}:
                return {key: built(each) for key, each in items}
            case list():
                return [*map(built, outline)]
        return outline

    # The feature space is built first, since the designs refer to its terms.
    space, model = json.loads(arrays["outline"].item())
    terms += terms_of(built(space))
    return built(model)
