"""Count the vector and scalar arithmetic in the assembly of each compiled kernel, on x86-64.

    python studies/vectorisation.py

Cached code has no assembly to show, so this compiles afresh and takes a minute or two.
"""

import os
import re
import sys
import tempfile
import warnings

ARITHMETIC = r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"


def run_every_family() -> None:
    import quantfield as qf

    warnings.simplefilter("ignore", qf.Notice)
    meuse = qf.datasets.meuse()
    models = [
        qf.Kriging("zinc"),
        qf.JointQR("log(zinc) ~ dist", qf.Spatial(), chains=2, ess=20),
        qf.LocalQR("zinc ~ dist + elev"),
    ]
    for model in models:
        model.fit(meuse).predict(meuse).quantile(0.9)


def report() -> None:
    from numba.core.dispatcher import Dispatcher

    print(f"{'kernel':<52}{'512-bit':>9}{'256-bit':>9}{'128-bit':>9}{'scalar':>8}")
    for name, module in sorted(sys.modules.items()):
        for kernel in vars(module).values() if name.startswith("quantfield.") else ():
            if isinstance(kernel, Dispatcher) and kernel.__module__ == name and kernel.signatures:
                assembly = kernel.inspect_asm(kernel.signatures[0])
                endings = [rf"pd\s.*%{register}mm\d+\S*$" for register in "zyx"] + [r"sd\s"]
                counts = [len(re.findall(ARITHMETIC + end, assembly, re.M)) for end in endings]
                if sum(counts) >= 20:
                    label = f"{name.removeprefix('quantfield.')}.{kernel.__name__}"
                    print(f"{label:<52}{counts[0]:>9}{counts[1]:>9}{counts[2]:>9}{counts[3]:>8}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        run_every_family()
        report()
