"""Ipopt's options and statuses, translated once for all drop-ins. Nothing here imports a modelling library."""

from .log import Log
from .options import Settings, translate, translate_ampl
from .plugin import CallOptions, statistics, translate_options
from .start import StartRule
from .statuses import Outcome, outcome

__all__ = ["CallOptions", "Log", "Outcome", "Settings", "StartRule", "outcome", "statistics", "translate",
           "translate_ampl", "translate_options"]
