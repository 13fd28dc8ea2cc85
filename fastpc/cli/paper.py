"""Reproduce the paper's comparison: write its figures, and their data as CSV."""

import argparse
from pathlib import Path

from ..inputs import checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="made if missing")
    parser.add_argument("--drops", type=int, default=1000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")


def run(args: argparse.Namespace) -> None:
    from ..paper import experiments, figures

    sample = checks.integer("--drops", args.drops, 1), checks.integer("--seed", args.seed, 0)
    args.out.mkdir(parents=True, exist_ok=True)
    iterations, se_cdf = experiments.convergence(*sample)
    table_1, sensitivity = experiments.table_1(*sample), experiments.sensitivity(*sample)
    for name, table, draw in [
        ("iterations", iterations, figures.iterations),
        ("se_cdf", se_cdf, figures.se_cdf),
        ("table_1", table_1, figures.table_1),
        ("signalling", experiments.signalling(*sample), figures.signalling),
        ("sensitivity", sensitivity, None),
    ]:
        table.to_csv(args.out / f"{name}.csv", index=False, float_format="%.10g")
        if draw:
            draw(table).savefig(args.out / f"{name}.png", dpi=100)

    print(table_1.to_string(index=False, na_rep="-", float_format="{:.6g}".format))
    print("\nK = 10, within 5% of the optimum: in one iteration, and not in 400")
    print("  the paper: 12.4%, 1.4%")
    for row in sensitivity.query("scenario == 'default'").itertuples():
        print(f"  {row.step}, {row.reading}: {row.one_iteration:.1%}, {row.not_in_400:.1%}")
    print(f"\nThe figures and their data are in {args.out}")
