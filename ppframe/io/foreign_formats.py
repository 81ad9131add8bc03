"""Other programs' files, through the formats that packages offer."""

from collections.abc import Sequence
from dataclasses import replace

from iris.cube import Cube

from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, listing, unknown
from ppframe.hookspecs import ForeignFormat
from ppframe.models.model import History, Model, check_trained
from ppframe.registry import installed


def formats() -> list[ForeignFormat]:
    return [each for _, each in installed().contributions("ppframe_foreign_formats")]


def format_of(cubes: Sequence[Cube]) -> ForeignFormat | None:
    """The format of the model that these cubes are, if they are another program's."""
    return _only([each for each in formats() if any(map(each.recognises, cubes))])


def exported(result: object, name: str, like: Cube | None) -> Sequence[Cube]:
    known = formats()
    if (chosen := _only([each for each in known if each.name == name])) is None:
        raise unknown("format", name, [each.name for each in known])
    if isinstance(result, Cube):
        if like is not None:
            raise InputError("like goes with a model, not with a forecast")
        return chosen.write(to_cube(read(result)), None)
    model = single_model(result)
    check_trained(model)
    model = model if like is None else _meant_for(model, like)
    if model.quantity.name == UNNAMED or model.quantity.units.is_unknown():
        raise InputError("another program needs the quantity's name and units; give a forecast that has them")
    return chosen.write(model, like)


def single_model(result: object) -> Model:
    """A chain's models will do, if only one step has learnt anything."""
    models = [each for each in result if each is not None] if isinstance(result, list | tuple) else [result]
    if not models or not all(isinstance(each, Model | History) for each in models):
        raise InputError(f"only a forecast or a model can be exported, not {type(result).__name__}")
    if len(models) > 1 or not isinstance(models[0], Model):
        methods = listing(each.method for each in models if isinstance(each, Model | History))
        raise InputError(f"one calibrator's or adjuster's model can be exported, but this is of {methods}; pick a step")
    return models[0]


def _only(rivals: list[ForeignFormat]) -> ForeignFormat | None:
    if len(rivals) > 1:
        raise InputError(f"several installed formats claim it: {listing(type(each).__module__ for each in rivals)}")
    return rivals[0] if rivals else None


def _meant_for(model: Model, like: Cube) -> Model:
    """The model under the forecast's name for the quantity, and for its lead and run hour if it has only one."""
    forecast, own = read(like), model.quantity
    if forecast.quantity.conversion_to(own, ("forecast", "model")) != (1, 0):
        raise InputError(
            f"the model is in {own.units} and the forecast in {forecast.quantity.units}; another program would not "
            "convert them, so fit the model in the forecast's units"
        )
    name = own.name if forecast.quantity.name == UNNAMED else forecast.quantity.name
    units = forecast.quantity.units if own.units.is_unknown() else own.units
    lead, run_hour = (
        given[0] / 3600 if len(set(given)) == 1 < len(set(held)) else None
        for given, held in ((forecast.times.lead, model.leads), (forecast.times.run_hour, model.run_hours))
    )
    return replace(model, quantity=replace(own, name=name, units=units)).select(lead=lead, run_hour=run_hour)
