"""A trust-region method whose radius changes by step functions (Kamandi and Amini, 2019)."""

import optplug
from optplug_trstep.method import iterate
from optplug_trstep.options import Options
from optplug_trstep.radius import RadiusRule

__all__ = ["RadiusRule"]


@optplug.hookimpl
def optplug_methods() -> list[optplug.Method]:
    handles = {"bounds", "fixed"}
    return [optplug.Method("trstep", iterate, Options, handles, derivatives=2, resumable=True)]
