"""The path-following methods, one algorithm a file."""

from . import auto, psqp, stabilized

FOLLOW = {"auto": auto.follow, "psqp": psqp.follow, "stabilized": stabilized.follow}
