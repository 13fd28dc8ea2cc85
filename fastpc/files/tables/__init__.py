"""Tables of gains, long or wide, in the forms that people save them.

Every table first becomes a DataFrame (`sources`), whose index says where each row came from, as in
"line 7". Its header then gives the layout (`layouts`), and its rows a gain record (`assembly`).
"""

from .assembly import load_table
from .sites import Sites

__all__ = ["Sites", "load_table"]
