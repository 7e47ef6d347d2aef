"""Options as cyipopt takes them: one at a time, as text or bytes, and refused at once if they are wrong."""

import numbers
from typing import Any

from ..ipopt import Settings, translate
from ..ipopt.options import split_own
from ..ipopt.values import DEFAULTS, checked, is_known, unknown


class OptionList:
    def __init__(self) -> None:
        self._given: dict[str, Any] = {}
        self.user_scaling = 1.0  # of the objective

    def add(self, keyword: str | bytes, value: Any) -> None:
        name, value = (each.decode() if isinstance(each, bytes) else each for each in (keyword, value))
        if not isinstance(name, str):
            raise TypeError(f"an option's name must be a string, not {name!r}")
        if name.partition(".")[0] != "psqp":
            name = name.lower()
            if not is_known(name):
                raise TypeError(f"Error while assigning an option: {name} {unknown(name)}")
            if not isinstance(value, str | numbers.Real):
                raise TypeError(f"Invalid option type: {name} must be a string or a number, not {value!r:.60}")
            try:
                value = checked(name, value) if name in DEFAULTS else value
            except (TypeError, ValueError) as error:
                raise TypeError(f"Error while assigning an option: {name} {error}") from None
        self._given[name] = value

    def settings(self) -> Settings:
        ipopt, own = split_own(self._given)
        if ipopt.get("nlp_scaling_method") == "user-scaling":
            ipopt["obj_scaling_factor"] = ipopt.get("obj_scaling_factor", 1.0) * self.user_scaling
        return translate(ipopt, own)
