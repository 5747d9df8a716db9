"""Conversion of models to SI units, and checks that their values are physically plausible."""

import re
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi.base.arrays import Array, finite_array
from hpcfwi.errors import InputError

VelocityUnit = Literal["m/s", "km/s", "ft/s"]
DensityUnit = Literal["kg/m3", "g/cm3"]
Unit = Literal[VelocityUnit, DensityUnit]

FOOT = 0.3048  # m
TO_SI = {"m/s": 1.0, "km/s": 1000.0, "ft/s": FOOT, "kg/m3": 1.0, "g/cm3": 1000.0}

_METRES = {r"|m|met(er|re)s?": 1.0, r"km": 1000.0, r"f|ft|feet": FOOT}

# The accepted P-wave velocities in m/s, from dry soil to the top of the mantle.
SLOWEST, FASTEST = 50.0, 9000.0


def as_velocity(values: ArrayLike, name: str = "velocity") -> Array:
    """Validate a velocity model in m/s, and return it as float32.

    Args:
        values: The model, `(z, x)` or `(z, y, x)`.
        name: What to call it in an error message.

    Raises:
        InputError: If it has another shape, or values that are not finite or not plausible.
    """
    model = finite_array(values, name)
    check_grid(model, name)
    check_velocities(model, name)
    return model


def as_density(values: ArrayLike, shape: tuple[int, ...], name: str = "density") -> Array:
    """Validate a density model in kg/m³, and return it as float32.

    Args:
        values: The model.
        shape: The shape of the velocity model, which it must share.
        name: What to call it in an error message.

    Raises:
        InputError: If it has another shape, or values that are not finite or not plausible.
    """
    model = finite_array(values, name)
    if model.shape != shape:
        raise InputError(
            f"{name}: has shape {model.shape}, but the velocity has {shape}. Put both on one grid."
        )
    low, high = model.min(), model.max()
    if low > 0 and high < 30:
        raise InputError(
            f"{name}: densities span {low:.3g} to {high:.3g}, which looks like g/cm³. "
            "Set density.unit: g/cm3 in a job, or multiply by 1000."
        )
    if low < 1 or high > 30_000:
        raise InputError(
            f"{name}: densities span {low:.6g} to {high:.6g} kg/m³, which no rock has. "
            "Check the unit, and fill in any null values."
        )
    return model


def check_grid(model: Array, name: str) -> None:
    """Raise `InputError` unless `model` is 2-D or 3-D, with at least two cells on each axis."""
    if model.ndim not in (2, 3) or min(model.shape) < 2:
        raise InputError(
            f"{name}: has shape {model.shape}. A model is (z, x) or (z, y, x), with at least two "
            "cells along each axis; pick one model, or give a flat file its shape."
        )


def check_velocities(values: Array, name: str, unit_key: str | None = None) -> None:
    """Raise `InputError` unless all velocities lie between 50 and 9000 m/s.

    Args:
        values: The velocities.
        name: What to call them in the message.
        unit_key: The job key that sets their unit. The message names it if km/s or ft/s would fit.
    """
    low, high = float(values.min()), float(values.max())
    if low >= SLOWEST and high <= FASTEST:
        return
    span = f"{name}: velocities span {low:.5g} to {high:.5g}"
    for unit in ("km/s", "ft/s"):
        if low * TO_SI[unit] >= SLOWEST and high * TO_SI[unit] <= FASTEST:
            remedy = f"Set {unit_key}: {unit}" if unit_key else f"Multiply by {TO_SI[unit]:g}"
            raise InputError(f"{span}, which looks like {unit}. {remedy}.")
    raise InputError(
        f"{span}, outside {SLOWEST:g} to {FASTEST:g} m/s. Check the unit, and fill in any null "
        "values."
    )


def metres_per(unit: str, path: str) -> float:
    """Return a unit of length in m, or raise `InputError` about `path`. No unit means m."""
    for spellings, metres in _METRES.items():
        if re.fullmatch(spellings, unit, re.IGNORECASE):
            return metres
    raise InputError(f"{path}: {unit!r:.40} is no unit of length. Use m, km or ft.")


def to_si(values: Array, unit: str) -> Array:
    """Convert `values` from `unit`, which is a key of `TO_SI`, to m/s or kg/m³."""
    return values if TO_SI[unit] == 1 else values * np.float32(TO_SI[unit])
