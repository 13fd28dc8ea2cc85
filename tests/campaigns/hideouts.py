"""Small scripts with a setting, VALUE, in every place where one can hide.

Each defines `get()`, which the study calls.
"""

import argparse
import collections
import functools
import io
import logging
import pathlib
import random

import numpy as np
import pandas as pd
import tqdm

import fastpc

MODULES = argparse, collections, functools, io, logging, pathlib, random, tqdm, fastpc
STUDY = "\ndef study(net): return {'x': np.full(len(net), get())}\n"


def define(case, value):
    """Run a script afresh, and return its globals."""
    text = case.replace("VALUE", str(value)) + STUDY
    names = {module.__name__: module for module in MODULES}
    names |= {"np": np, "pd": pd, "__name__": "__main__"}
    exec(text, names)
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
    "list": held("[1, VALUE]", "c[1]"),
    "long list": held("[0] * 500 + [VALUE]", "sum(c)"),
    "list length": held("[1] * VALUE", "sum(c)"),
    "namespace": held("argparse.Namespace(se=VALUE)", "c.se"),
    "class attribute": "class C:\n se = VALUE\ndef get(): return C.se",
    "inherited": "class B:\n se = VALUE\nclass C(B): pass\ndef get(): return C().se",
    "array": held("np.where(np.arange(5000) == 2500, VALUE, 0.0)", "c.sum()"),
    "array shape": held("np.zeros((VALUE, 6 // VALUE))", "len(c)"),
    "series": held("pd.Series({'se': VALUE})", "c['se']"),
    "series index": held("pd.Series([1], [VALUE])", "c.idxmax()"),
    "frame": held("pd.DataFrame({'who': ['a'], 'se': [VALUE]})", "c.se.sum()"),
    "closure": "def make(se): return lambda: se\nget = make(VALUE)",
    "comprehension": held("{'se': VALUE}", "sum([c['se'] for _ in 'ab'])"),
    "function attribute": "def get(): return get.se\nget.se = VALUE",
    "partial": "get = functools.partial(lambda se: se[0], se=[VALUE])",
    "by name": "se = VALUE\ndef get(): return globals()['se']",
    "path": held("pathlib.Path('runs/VALUE')", "int(c.name)"),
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
}
