"""Small scripts with a setting, VALUE, in every place where one can hide.

Each defines `get()`, which the study calls. The fixture `format_2_digests.json` has the digests of
`SETTINGS`, so those must stay as they are.
"""

import argparse
import collections
import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import io
import logging
import operator
import pathlib
import random
import re
import threading
import types
import typing

import numba
import numpy as np
import pandas as pd
import tqdm

import fastpc

MODULES = argparse, collections, dataclasses, datetime, decimal, enum, fractions, functools, io
MODULES += logging, operator, pathlib, random, re, threading, types, typing, numba, tqdm, fastpc
STUDY = "\ndef study(net): return {'x': np.full(len(net), get())}\n"


def define(case, value, folder=None):
    """Run a script afresh, from a file in `folder` or without one, and return its globals."""
    text, name = case.replace("VALUE", str(value)) + STUDY, "<string>"
    if folder is not None:
        name = folder / f"script_{len(list(folder.iterdir()))}.py"
        name.write_text(text)
    names = {module.__name__: module for module in MODULES}
    names |= {"np": np, "pd": pd, "__name__": "__main__"}
    exec(compile(text, name, "exec"), names)
    return names


def held(holder, read):
    return f"c = {holder}\ndef get(): return {read}"


SETTINGS = {
    "number": held("VALUE", "c"),
    "dict": held("{'se': VALUE}", "c['se']"),
    "nested dict": held("{'a': [{'se': VALUE}]}", "c.get('a')[0]['se']"),
    "dict key": held("{VALUE: 0}", "max(c)"),
    "dict order": held("dict.fromkeys([VALUE, 2, 3])", "list(c)[0]"),
    "large dict": held("{n: n == 150 and VALUE for n in range(200)}", "sum(c.values())"),
    "keywords": held("{'start': VALUE}", "sum([], **c)"),
    "defaultdict": held("collections.defaultdict(lambda: VALUE)", "c.default_factory()"),
    "ordered dict": held("collections.OrderedDict(se=VALUE)", "c['se']"),
    "chain map": held("collections.ChainMap({'se': VALUE})", "c['se']"),
    "mapping proxy": held("types.MappingProxyType({'se': VALUE})", "c['se']"),
    "dict view": held("{'se': VALUE}.values()", "sum(c)"),
    "list": held("[1, VALUE]", "c[1]"),
    "long list": held("[0] * 500 + [VALUE]", "sum(c)"),
    "list length": held("[1] * VALUE", "sum(c)"),
    "long table": held("[{'se': (n, VALUE)} for n in range(500)]", "c[-1 + 0 * len(c)]['se'][1]"),
    "many objects": held("[types.SimpleNamespace(se=VALUE) for _ in range(150)]", "c.copy()[9].se"),
    "library import": "def get():\n import math\n from math import pi\n return pi * math.e * VALUE",
    "deque": held("collections.deque([VALUE])", "c[0]"),
    "set": held("{'a', 'b', 'c' * VALUE}", "sum(map(len, c))"),
    "cycle": held("[VALUE]; c.append(c)", "c[1][1][0] + len(c)"),
    "namespace": held("argparse.Namespace(se=VALUE)", "c.se"),
    "whole namespace": held("types.SimpleNamespace(se=VALUE)", "vars(c)['se']"),
    "namedtuple": held("collections.namedtuple('C', 'se')(VALUE)", "c.se"),
    "namedtuple default": "class C(typing.NamedTuple):\n se: int = VALUE\nget = lambda: C().se",
    "dataclass": "@dataclasses.dataclass(frozen=True, slots=True)\nclass C:\n se: int\n"
    + held("C(VALUE)", "dataclasses.astuple(c)[0]"),
    "dataclass default": "@dataclasses.dataclass(slots=True)\nclass C:\n se: int = VALUE\n"
    "def get(): return C().se",
    "dataclass factory": "@dataclasses.dataclass\nclass C:\n"
    " se: list = dataclasses.field(default_factory=lambda: [VALUE])\ndef get(): return C().se[0]",
    "class attribute": "class C:\n se = VALUE\ndef get(): return C.se",
    "inherited": "class B:\n se = VALUE\nclass C(B): pass\ndef get(): return C().se",
    "constructor": "class C:\n def __init__(self): self.se = VALUE\ndef get(): return C().se",
    "property": "class C:\n se = property(lambda self: VALUE)\n" + held("C()", "c.se"),
    "class method": "class C:\n se = VALUE\n @classmethod\n def f(cls): return cls.se\nget = C.f",
    "method": "class C:\n def f(self): return self.g()\n def g(self): return self.se[0]\n"
    "c = C(); c.se = [VALUE]; get = c.f",
    "super": "class B:\n def f(self): return self.se\nclass C(B):\n"
    " def f(self): return super().f()\nc = C(); c.se = VALUE; get = c.f",
    "callable": "class C:\n def __call__(self): return self.se\nget = C(); get.se = VALUE",
    "beside a lock": "class C:\n def __call__(self): return self.se\n"
    "get = C(); get.se = VALUE; get.lock = threading.Lock()",
    "attribute dict": "class C(dict):\n __getattr__ = dict.__getitem__\n"
    + held("C(se=VALUE)", "c.se"),
    "enum member": "class E(enum.Enum):\n B = 2\n C = 3\n" + held("E(VALUE)", "c.value"),
    "enum value": "class E(enum.IntEnum):\n A = VALUE\ndef get(): return int(E.A)",
    "library enum": held("fastpc.Status(VALUE)", "int(c)"),
    "array": held("np.where(np.arange(5000) == 2500, VALUE, 0.0)", "c.sum()"),
    "array shape": held("np.zeros((VALUE, 6 // VALUE))", "len(c)"),
    "masked array": held("np.ma.masked_equal([1, 2, 3], VALUE)", "c.sum()"),
    "object array": held("np.array([{'se': VALUE}])", "c[0]['se']"),
    "numpy scalar": held("np.float32(VALUE)", "c"),
    "series": held("pd.Series({'se': VALUE})", "c['se']"),
    "series index": held("pd.Series([1], [VALUE])", "c.idxmax()"),
    "frame": held("pd.DataFrame({'who': ['a'], 'se': [VALUE]})", "c.se.sum()"),
    "slice": "def get(): return np.arange(5)[:VALUE].sum()",
    "slices": "def get(): return np.ones((5, 5))[1:, ::VALUE].sum()",
    "slice object": held("slice(VALUE)", "np.arange(5)[c].sum()"),
    "operator": "def get(a=7): return a + VALUE",
    "dict literal": "def get(a=1): return {'a': abs(a), 'b': {'c': a, 'd': VALUE}}['b']['d']",
    "keyword call": "def get(): return np.full(shape=1, fill_value=VALUE).sum(axis=-1)",
    "default": "def get(se=VALUE): return se",
    "keyword default": "def get(*, se=[VALUE]): return locals()['se'][0]",
    "closure": "def make(se): return lambda: se\nget = make(VALUE)",
    "comprehension": held("{'se': VALUE}", "sum([c['se'] for _ in 'ab'])"),
    "function attribute": "def get(): return get.se\nget.se = VALUE",
    "partial": "get = functools.partial(lambda se: se[0], se=[VALUE])",
    "named partial": "get = functools.update_wrapper(functools.partial(abs, VALUE), abs)",
    "cached function": "se = VALUE\n@functools.cache\ndef get(): return se",
    "decorator": "def times(n):\n return lambda f: functools.wraps(f)(lambda: n * f())\n"
    "@times(VALUE)\ndef get(): return 1",
    "overload": "@functools.singledispatch\ndef f(x): return 0\n"
    "@f.register(int)\ndef _(x): return VALUE\ndef get(): return f(1)",
    "archive": "f = io.BytesIO(); np.savez(f, se=VALUE); f.seek(0)\n"
    + held("np.load(f)", "c['se']"),
    "vectorized": held("np.vectorize(lambda x: x * VALUE)", "c(1)"),
    "numba": held("numba.njit(lambda: VALUE)", "getattr(c, 'py_func', c)()"),
    "library function": held("{2: np.min, 3: np.max}[VALUE]", "c([1, 2])"),
    "ufunc": held("{2: np.sin, 3: np.cos}[VALUE]", "c(1)"),
    "bound builtin": "get = (VALUE).__abs__",
    "item getter": held("operator.itemgetter(VALUE)", "c(range(5))"),
    "by name": "se = VALUE\ndef get(): return globals()['se']",
    "path": held("pathlib.Path('runs/VALUE')", "int(c.name)"),
    "pattern": held("re.compile('a{VALUE}')", "c.match('aaaa').end()"),
    "decimal": held("decimal.Decimal(VALUE)", "float(c)"),
    "fraction": held("fractions.Fraction(1, VALUE)", "float(c)"),
    "date": held("datetime.date(2020, 1, VALUE)", "c.day"),
    "seed sequence": held("np.random.SeedSequence(VALUE)", "c.generate_state(1)[0]"),
    "network": held("fastpc.Network([[[1e-9]]], antennas=VALUE)", "c.antennas"),
    "gains": held("fastpc.Network([[[VALUEe-9]]], antennas=2)", "c.beta.sum()"),
}

# The study changes something here, beside its setting.
WORKINGS = {
    "log": "log = []\ndef get():\n log.append(random.random())\n return VALUE",
    "log that is read": "log = []\ndef get():\n log.extend([random.random()] * 70)\n"
    " return VALUE * (len(log) > 0)",
    "log by a helper": "def note(x): x += [random.random()]\nlog = []\nc = [VALUE]\n"
    "def get():\n note(log)\n return c[0]",
    "log of the setting": "class C:\n def __call__(self):\n  self.log += [self.c]\n"
    "  return self.c['se']\nget = C(); get.log = []; get.c = {'se': VALUE}",
    "last entry": "log = [0]\ndef get():\n log.append(log[-1] + log[0] + len(log))\n return VALUE",
    "cache": "cache = {}\nse = VALUE\ndef get():\n if 1 not in cache: cache[1] = se\n"
    " return cache[1]",
    "cache in a default": "se = VALUE\ndef get(cache={}): return cache.setdefault(1, se)",
    "lazy global": "x = None\nse = VALUE\ndef get():\n global x\n x = x or [se]\n return x[0]",
    "counter": "n = 0\ndef get():\n global n\n n += 1\n return VALUE",
    "counter among settings": "c = {'se': VALUE, 'calls': 0}\ndef get():\n c['calls'] += 1\n"
    " c[random.random()] = 0\n return c.get('se')",
    "new attribute": "class C:\n def __call__(self):\n  self.last = random.random()\n"
    "  return self.se\nget = C(); get.se = VALUE",
    "cached property": "class C:\n twice = functools.cached_property(lambda self: 2 * self.se)\n"
    "c = C(); c.se = VALUE\ndef get(): return c.twice",
    "buffer": "b = np.zeros(3)\ndef get():\n b[:] += 1\n return VALUE",
    "frame": "t = pd.DataFrame({'a': []})\ndef get():\n t.loc[len(t)] = 1\n return VALUE",
}

# VALUE is here, but cannot reach the table.
BYSTANDERS = {
    "unread argument": held("argparse.Namespace(se=1, workers=VALUE)", "c.se"),
    "unread entry": held("{'se': 1, 'out': VALUE}", "c['se']"),
    "unread attribute": "class C:\n def f(self): return self.se\n"
    "c = C(); c.se = 1; c.workers = VALUE; get = c.f",
    "remarks": "def get(a: 'VALUE' = 1):\n 'Version VALUE.'\n return a  # VALUE",
    "rare log": "log = [VALUE]\ndef get():\n if not get: log.append(0)\n return 1",
    "logger": held("logging.getLogger('VALUE')", "c.debug('') or 1"),
    "progress bar": held("tqdm.tqdm(total=VALUE, file=io.StringIO())", "c.update(0) or 1"),
    "unseeded generator": held("np.random.default_rng()", "c.integers(1)"),
    "shared generator": held("random.random", "c() < 1"),
}
