"""Builds each `_ext/JOB/NAME.pyx` into `psqp_fast._ext.NAME`. The sources see each other as if they shared a folder.

PSQP_CHECKED=1 turns on bounds checks and AddressSanitizer. PSQP_PORTABLE=1 leaves out the kernels for AVX.
"""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED, PORTABLE = (os.environ.get(name) == "1" for name in ("PSQP_CHECKED", "PSQP_PORTABLE"))
BUILD = Path("build", ("checked" if CHECKED else "release") + "-portable" * PORTABLE)
STAGED = BUILD / "psqp_fast" / "_ext"  # Cython resolves `cimport` by folder, so the sources go under their package name
SHARED = "psqp_fast._ext.cython_support"  # the code of memoryviews, which every module would otherwise compile again
JOBS = min(os.cpu_count() or 1, 8)  # each compiler may take half a gigabyte
DIRECTIVES = {"language_level": 3, "boundscheck": CHECKED, "initializedcheck": CHECKED, "wraparound": False,
              "cdivision": True, "auto_pickle": False, "binding": False}
# The modules whose loops -O3 makes faster. The others would only take longer to compile.
HOT = {f"psqp_fast._ext.{source.stem}" for part in ("kkt/*", "qp/*", "parametric/*", "model/loop_model")
       for source in Path("_ext").glob(f"{part}.pyx")}
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []


def flags(extension: Extension) -> list[str]:
    cpp = extension.language == "c++"
    if sys.platform == "win32":
        return ["/std:c++17"] * cpp
    level = "-O1" if CHECKED or extension.name == SHARED else "-O3" if extension.name in HOT else "-O2"
    return [level, "-g1" if CHECKED else "-g0", "-fno-math-errno", "-fno-wrapv", *["-std=c++17"] * cpp, *SANITIZE]


class BuildCython(build_ext):
    """Runs Cython only when compiling, so that an sdist or the metadata alone costs nothing."""

    def build_extensions(self) -> None:
        STAGED.mkdir(parents=True, exist_ok=True)
        for source in Path("_ext").rglob("*.*"):
            shutil.copy2(source, STAGED)
        for package in (STAGED, STAGED.parent):
            (package / "__init__.py").touch()
        for extension in self.extensions:
            extension.sources = [str(STAGED / Path(source).name) for source in extension.sources]
        translated = cythonize(self.extensions, include_path=[str(BUILD)], compiler_directives=DIRECTIVES,
                               nthreads=JOBS, shared_utility_qualified_name=SHARED)
        for extension, result in zip(self.extensions, translated, strict=True):
            vars(extension).update(vars(result))
            extension.extra_compile_args, extension.extra_link_args = flags(extension), SANITIZE
        super().build_extensions()


sources = {f"psqp_fast._ext.{source.stem}": source.as_posix() for source in sorted(Path("_ext").rglob("*.pyx"))}
extensions = [Extension(name, [source], include_dirs=[str(STAGED)], define_macros=[("PSQP_PORTABLE", "1")] * PORTABLE,
                        depends=[header.as_posix() for header in Path(source).parent.glob("*.h")])
              for name, source in (sources | {SHARED: "cython_support.c"}).items()]
if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=extensions, cmdclass={"build_ext": BuildCython},
          options={"build": {"build_base": str(BUILD / "objects"), "parallel": JOBS}})
