import os
import sys
from pathlib import Path

# Tests use `benchmarks`. The root goes last on the path, so that its unbuilt sources never hide an installed psqp_fast.
sys.path.append(str(Path(__file__).parent.parent))
os.environ["MPLBACKEND"] = "Agg"
