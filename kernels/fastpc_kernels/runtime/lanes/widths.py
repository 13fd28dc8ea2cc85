"""How many lanes there are. Python passes a kernel one of these, and its length sets that."""

import re

from llvmlite import binding
from numba.core import config
from numba.core.codegen import get_host_cpu_features

_AVX512_NAMES = (
    "avx512|skx|(cascade|cooper|cannon|ice|tiger|rocket)lake|rapids|znver[4-9]|x86-64-v4"
)


def _has_avx512() -> bool:
    """Tell whether the processor that Numba compiles for has it, as LLVM would decide."""
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    stated = [feature for feature in features.split(",") if feature[1:] == "avx512f"]
    if stated:
        return stated[-1][0] == "+"
    name = config.CPU_NAME or binding.get_host_cpu_name()
    return re.search(_AVX512_NAMES, name) is not None


NARROW = (0,) * 4
WIDE = (0,) * 8 if _has_avx512() else NARROW
SINGLE = WIDE * 2  # So many fit in a register only in single precision, so that is what they get.
