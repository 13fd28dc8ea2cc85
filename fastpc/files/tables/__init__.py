"""CSV and TSV tables of gains, long or wide, in the forms that people save them."""

from .assembly import load_table

__all__ = ["load_table"]
