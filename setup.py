"""Build the compiled kernels: every ``.pyx`` file under ``spqp/``.

``SPQP_CHECKED=1`` turns on bounds checks and AddressSanitizer.
"""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SPQP_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
OPTIMIZE = ["-O1", "-g1"] if CHECKED else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
# Python's own -fwrapv would keep the compiler from vectorizing loops over int indices.
OPTIMIZE.append("-fno-wrapv")
if sys.platform == "linux":
    OPTIMIZE.append("-fno-plt")  # a tiny solve makes hundreds of calls into Python's library

kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[np.get_include(), "."],
        depends=[str(header) for header in sorted(source.parent.glob(f"{source.stem}*.h"))],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else OPTIMIZE + SANITIZE,
        extra_link_args=SANITIZE,
    )
    for source in sorted(Path("spqp").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        kernels,
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere there is no fork
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
