"""Where a link acts: its effect at each location, in the fitted and in the original units."""

import numpy as np
import xarray as xr

from climvar.core.units import ratio_units
from climvar.inference.linktest import benjamini_hochberg
from climvar.model.fitted import FittedModel
from climvar.preprocess import recipe_of, scale_of
from climvar.preprocess.state import CELL


def effect_map(model: FittedModel, source: str, target: str, lag: int) -> xr.Dataset:
    """One link's local effects. See `Fit.effects`."""
    link = model.link_position(source, target, lag)
    effect, stderr, p_value = (
        model.local_effects[f"local_{name}"].values[link] for name in ("effect", "stderr", "p_value")
    )
    (target_scale, target_units), (source_scale, source_units) = (
        _scale(model, name, before) for name, before in ((target, 0), (source, int(lag)))
    )
    ratio = (target_scale / source_scale.where(source_scale > 0)).values
    fitted_units = _per(model.data[target].attrs.get("units"), model.data[source].attrs.get("units"))
    original_units = _per(target_units, source_units)
    title = f"effect of {source} on {target}"
    variables = {
        "effect": (effect, {"long_name": title, **fitted_units}),
        "stderr": (stderr, {"long_name": "standard error of the effect", **fitted_units}),
        "p_value": (p_value, {"long_name": "p-value of the effect", "units": "1"}),
        "q_value": (
            benjamini_hochberg(p_value),
            {"long_name": "false discovery rate over the map", "units": "1"},
        ),
        "physical_effect": (effect * ratio, {"long_name": title, **original_units}),
        "physical_stderr": (stderr * ratio, {"long_name": "standard error of the effect", **original_units}),
    }
    attrs = {"source": source, "target": target, "lag": int(lag), "caution": str(model.cautions[link])}
    attrs |= {
        f"{end}_units": units for end, units in (("source", source_units), ("target", target_units)) if units
    }
    return xr.Dataset({name: ("location", *parts) for name, parts in variables.items()}, model.places, attrs)


def _scale(model: FittedModel, name: str, lag: int) -> tuple[xr.DataArray, str | None]:
    """One fitted unit of a variable in its original units, `lag` steps before the fitted steps; and those units."""
    alone, time = model.data[[name]], model.time
    if (recipe := recipe_of(alone)) is None or CELL not in alone.coords:
        return xr.DataArray(1.0), alone[name].attrs.get("units")
    scale = scale_of(alone, name)
    if recipe.seasonal_spread:
        steps = time.predecessors(lag)[np.unique(model.estimates["row"] % len(time))]
        scale = scale_of(alone, name, time.stamps[steps]).mean("time", keep_attrs=True)
    return scale, scale.attrs.get("units")


def _per(target: str | None, source: str | None) -> dict[str, str]:
    """The attribute for the target's units per the source's; none if that cannot be said."""
    return {"units": units} if (units := ratio_units(target, source)) else {}
