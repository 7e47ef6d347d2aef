"""The path-following methods, one algorithm a file."""

from . import auto

FOLLOW = {"auto": auto.follow}
