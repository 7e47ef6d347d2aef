"""Builds each `_ext/NAME.pyx` into `psqp_fast._ext.NAME`.

PSQP_CHECKED=1 turns on bounds checks and AddressSanitizer.
"""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("PSQP_CHECKED") == "1"
BUILD = Path("build", "checked" if CHECKED else "release")
STAGED = BUILD / "psqp_fast" / "_ext"  # Cython resolves `cimport` by folder, so the sources go under their package name
JOBS = min(os.cpu_count() or 1, 8)  # each compiler may take half a gigabyte
DIRECTIVES = {"language_level": 3, "boundscheck": CHECKED, "initializedcheck": CHECKED, "wraparound": False,
              "cdivision": True, "auto_pickle": False, "binding": False}


class BuildCython(build_ext):
    """Runs Cython only when compiling, so that an sdist or the metadata alone costs nothing."""

    def build_extensions(self) -> None:
        shutil.copytree("_ext", STAGED, dirs_exist_ok=True)
        for package in (STAGED, STAGED.parent):
            (package / "__init__.py").touch()
        for extension in self.extensions:
            extension.sources = [str(STAGED / Path(source).name) for source in extension.sources]
        translated = cythonize(self.extensions, include_path=[str(BUILD)], compiler_directives=DIRECTIVES,
                               nthreads=JOBS)
        for extension, result in zip(self.extensions, translated, strict=True):
            vars(extension).update(vars(result))
        super().build_extensions()


sanitize = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
optimize = [] if sys.platform == "win32" else ["-O1" if CHECKED else "-O3", "-g1", "-fno-math-errno", "-fno-wrapv"]
extensions = [
    Extension(f"psqp_fast._ext.{source.stem}", [source.as_posix()], include_dirs=["_ext"],
              extra_compile_args=optimize + sanitize, extra_link_args=sanitize)
    for source in sorted(Path("_ext").glob("*.pyx"))
]
if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=extensions, cmdclass={"build_ext": BuildCython},
          options={"build": {"build_base": str(BUILD / "objects"), "parallel": JOBS}})
