"""Builds each `_ext/NAME.pyx` into `psqp_fast._ext.NAME`.

PSQP_CHECKED=1 turns on bounds checks and AddressSanitizer.
"""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("PSQP_CHECKED") == "1"
BUILD = Path("build", "checked" if CHECKED else "release")

# Cython resolves `cimport` by folder, so the sources are staged under the name of their package.
staged = BUILD / "psqp_fast" / "_ext"
shutil.copytree("_ext", staged, dirs_exist_ok=True)
for package in (staged, staged.parent):
    (package / "__init__.py").touch()

sanitize = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
optimize = [] if sys.platform == "win32" else ["-O1" if CHECKED else "-O3", "-g1", "-fno-math-errno", "-fno-wrapv"]
extensions = [
    Extension(f"psqp_fast._ext.{source.stem}", [str(staged / source.name)], include_dirs=["_ext"],
              extra_compile_args=optimize + sanitize, extra_link_args=sanitize)
    for source in sorted(Path("_ext").glob("*.pyx"))
]
directives = {"language_level": 3, "boundscheck": CHECKED, "initializedcheck": CHECKED, "wraparound": False,
              "cdivision": True, "auto_pickle": False}
setup(ext_modules=cythonize(extensions, include_path=[str(BUILD)], compiler_directives=directives),
      options={"build": {"build_base": str(BUILD / "objects")}})
