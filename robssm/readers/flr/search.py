"""Which objects of some R files are the FLStock that is meant, its surveys and its configuration."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from robssm.readers.r.objects import NULL, RObject
from robssm.readers.r.serialized import read_objects
from robssm.readers.text import Place, excerpt

Files = Mapping[Path, Mapping[str, RObject]]
_Key = tuple[Path, str]


@dataclass(frozen=True)
class FlrObjects:
    path: Path  # of the FLStock
    stock: RObject
    indices: list[tuple[str, RObject]]
    conf: RObject


def holds_flr(objects: Mapping[str, RObject]) -> bool:
    return any(_is_stock(item) or _is_index(item) for item in _by_name(objects).values())


def chosen_objects(outlines: Files, names: str | None, place: Place) -> FlrObjects:
    """With their values. `names` chooses among several, with a comma between the stock and the indices."""
    found = {(path, name): item for path, own in outlines.items() for name, item in _by_name(own).items()}
    stocks = [key for key, item in found.items() if _is_stock(item)]
    sets = [key for key, item in found.items() if _is_index_list(item)]
    indices = sets + [key for key, item in found.items() if _is_index(item) and key[1] in outlines[key[0]]]
    labels = {key: f"{key[0].name}:{key[1]}" if len(outlines) > 1 else key[1] for key in (*stocks, *indices)}
    asked = [name.strip() for name in names.split(",")] if names else []

    def named(keys: list[_Key]) -> list[_Key]:
        return [key for name in asked for key in keys if name in (key[1], labels[key])]

    def shown(keys: list[_Key]) -> str:
        return ", ".join(excerpt(labels[key]) for key in keys[:12])

    for name in set(asked) - {*labels.values(), *(name for _, name in labels)}:
        raise place.error(f"there is no FLStock or FLIndices {excerpt(name)}, only {shown(list(labels))}.")
    if not stocks:
        raise place.error("found FLIndices, but no FLStock. Give the folder or the file that holds both.")
    stocks = named(stocks) or [key for key in stocks if key[1] in outlines[key[0]]] or stocks
    if len(stocks) > 1:
        raise place.error(f"found several FLStocks: {shown(stocks)}. Choose one with --object NAME.")
    path, _ = stock = stocks[0]
    beside = [key for key in sets if key[0] == path] or sets
    chosen = named(indices) or beside or indices
    if not named(indices) and len(beside) > 1:
        raise place.error(f"found several FLIndices: {shown(beside)}. Choose with --object STOCK,INDICES.")
    conf = [(path, "conf")] if found.get((path, "conf"), NULL)["keyLogFsta"] is not NULL else []
    filled = _filled([stock, *chosen, *conf])
    members = [
        member
        for key in chosen
        for member in ([("", filled[key])] if _is_index(filled[key]) else filled[key].items())
    ]
    return FlrObjects(path, filled[stock], members, filled[conf[0]] if conf else NULL)


def _filled(keys: list[_Key]) -> dict[_Key, RObject]:
    def picker(path: Path) -> Callable[[dict[str, RObject]], Iterator[RObject]]:
        return lambda objects: (_by_name(objects)[name] for own, name in keys if own == path)

    files = {path: _by_name(read_objects(path, picker(path))) for path in dict(keys)}
    return {(path, name): files[path][name] for path, name in keys}


def _by_name(objects: Mapping[str, RObject]) -> dict[str, RObject]:
    """Those in a list, such as an FLStocks, are `name$element` or `name[[1]]`."""
    return dict(objects) | {
        f"{name}${own}" if own else f"{name}[[{k}]]": member
        for name, item in objects.items()
        for k, (own, member) in enumerate(item.items(), start=1)
    }


def _is_stock(item: RObject) -> bool:
    """By its slots, which the classes that extend it have too."""
    return {"catch.n", "stock.wt", "m.spwn"} <= item.attributes.keys()


def _is_index(item: RObject) -> bool:
    return {"index", "effort", "range"} <= item.attributes.keys()


def _is_index_list(item: RObject) -> bool:
    members = [member for _, member in item.items()]
    return bool(members) and all(map(_is_index, members))
