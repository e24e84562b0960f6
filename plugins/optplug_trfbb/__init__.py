"""A nonmonotone filter trust region with Barzilai–Borwein steps (Saeidian and Arzani, 2019)."""

import optplug
from optplug_trfbb.method import iterate
from optplug_trfbb.options import Options

__all__: list[str] = []


@optplug.hookimpl
def optplug_methods() -> list[optplug.Method]:
    return [optplug.Method("trfbb", iterate, Options, {"bounds", "fixed"}, resumable=True)]
