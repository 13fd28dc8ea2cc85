"""Reproduce the paper's comparison: write its figures, and their data as CSV."""

import argparse
from pathlib import Path
from typing import Any

from ..inputs import checks
from ..writers.existing import require_replaceable
from .flags import in_shell_terms


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="made if missing")
    parser.add_argument("--drops", type=int, default=1000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--overwrite", action="store_true", help="replace tables with other data")


def run(args: argparse.Namespace) -> None:
    from ..paper import experiments, figures

    sample = checks.integer("--drops", args.drops, 1), checks.integer("--seed", args.seed, 0)
    args.out.mkdir(parents=True, exist_ok=True)

    def write(name: str, table: Any) -> Any:
        path = args.out / f"{name}.csv"
        try:
            if not args.overwrite:
                require_replaceable(path, table.columns.__contains__, "table of this name")
        except FileExistsError as error:
            raise FileExistsError(in_shell_terms(str(error))) from None
        table.to_csv(path, index=False, float_format="%.10g")
        written = f"{name}.csv"
        if draw := getattr(figures, name, None):
            draw(table).savefig(args.out / f"{name}.png", dpi=100)
            written += f" and {name}.png"
        print(f"Wrote {written}", flush=True)
        return table

    iterations, se_cdf = experiments.convergence(*sample)
    write("iterations", iterations)
    write("se_cdf", se_cdf)
    table_1 = write("table_1", experiments.table_1(*sample))
    write("signalling", experiments.signalling(*sample))
    write("backhaul", experiments.backhaul(*sample))
    precoders = write("precoders", experiments.precoders(*sample))
    sensitivity = write("sensitivity", experiments.sensitivity(*sample))
    write("step_sweep", experiments.step_sweep(*sample))

    print()
    print(table_1.to_string(index=False, na_rep="-", float_format="{:.6g}".format))
    print("\nK = 10, within 5% of the optimum: in one iteration, and not in 400")
    print("  the paper: 12.4%, 1.4%")
    for row in sensitivity.query("scenario == 'default'").itertuples():
        print(f"  {row.step}, {row.reading}: {row.one_iteration:.1%}, {row.not_in_400:.1%}")
    print("\nWith M-MMSE at half the max-min SE, numbers sent over the centralized count")
    for row in precoders.query("precoder == 'm-mmse' and load == 0.5").itertuples():
        if row.method != "centralized":
            print(f"  K = {row.users_per_cell}, {row.method}: {row.over_centralized:.2f}")
    print(f"\nThe figures and their data are in {args.out}")
