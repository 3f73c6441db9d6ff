"""Finds the packages, and adds the compiled kernels to the build. All else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

sys.path.insert(0, str(Path(__file__).parent))
import build_kernels


class BuildKernels(build_ext):
    def run(self):
        build_kernels.build(None if self.editable_mode or self.inplace else Path(self.build_lib))


class WithKernels(Distribution):
    def has_ext_modules(self):
        return True


class WheelForAnyPython(bdist_wheel):
    """The kernels do not use Python's C interface."""

    def get_tag(self):
        return "py3", "none", super().get_tag()[2]


def packages():
    found = [name for folder in build_kernels.TOP_FOLDERS for name in find_packages(folder, include=["melmend*"])]
    return [*found, "melmend_presets"]


setup(
    packages=packages(),
    distclass=WithKernels,
    cmdclass={"build_ext": BuildKernels, "bdist_wheel": WheelForAnyPython},
    setup_requires=build_kernels.requirements(),
)
