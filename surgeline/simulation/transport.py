"""Pickling values that hold CasADi expressions, for other processes of the same installation."""

from __future__ import annotations

import pickle
from typing import Any

import casadi as ca


def pack(value: object) -> bytes:
    """Expressions that share symbols still do when they are unpacked."""
    with ca.global_pickle_context():
        return pickle.dumps(value)


def unpack(packed: bytes) -> Any:
    with ca.global_unpickle_context():
        return pickle.loads(packed)
