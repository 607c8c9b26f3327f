"""Compile every .pyx under scopt/. All other settings are in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march=native and no -ffast-math: wheels stay portable, and NaN checks stay true.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=["scopt"],
        depends=[
            header.as_posix() for folder in (Path("scopt/_utils"), *path.parents[:2]) for header in folder.glob("*.h")
        ],
        extra_compile_args=FLAGS,
    )
    for path in sorted(Path("scopt").rglob("*.pyx"))
]

# Cython's own support code, such as memory views, is compiled once into this module instead of into each.
SHARED = Extension("scopt._cython", ["build/cython/scopt/_cython.c"], extra_compile_args=FLAGS)
Path(SHARED.sources[0]).parent.mkdir(parents=True, exist_ok=True)


def translated() -> list[Extension]:
    if {"egg_info", "sdist"} & set(sys.argv):  # these only list files, and Cython takes a minute
        return []
    return cythonize(
        [*extensions, SHARED],
        shared_utility_qualified_name=SHARED.name,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    )


setup(ext_modules=translated(), options={"build_ext": {"parallel": os.cpu_count()}})
