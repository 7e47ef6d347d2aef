"""Small .nl files, and a library of AMPL functions, for the tests of the reader and of the executable."""

import shutil
import struct
import subprocess
import sys
from pathlib import Path

import pytest

# maximize x0 + x1 subject to d <= 4 and x0 - x1 >= -5, with d = x0² + x1², 0 <= x0 <= 1 and x1 <= 3. So x = (1, √3).
DISC = """g3 1 1 0
 2 2 1 0 0
 1 0
 0 0
 2 0 0
 0 0 1 1
 0 0 0 0 0
 4 2
 0 0
 0 1 0 0 0
S0 1 colour
1 7
V2 0 0
o54
3
o5
v0
n2
o2
v1
v1
n0
C0
v2
C1
n0
O0 1
n0
d1
0 0.25
x2
0 0.5
1 1.5
r
1 4
2 -5
b
0 0 1
1 3
k1
2
J0 2
0 0
1 0
J1 2
0 1
1 -1
G0 2
0 1
1 1
"""

LIBRARY = r"""
#include <math.h>
#include <stdio.h>
#include <string.h>
typedef struct Exports Exports;
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; char *dig; void *info;
                 Exports *ae; void *f, *tva; const char *error; void *memory; } Arguments;
struct Exports { FILE *err; void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *); long date;
                 void *fprintf, *printf; int (*sprintf)(char *, const char *, ...); void *unused[7];
                 void *(*allocate)(void *, size_t); };

static double factor = 3;

/* factor * a * log(b), or with the word "square" between the two, factor * a * b * b. */
static double blend(Arguments *al) {
    double k = *(double *)al->info, a = al->ra[al->at[0]], b = al->ra[al->at[al->n - 1]];
    int square = al->n == 3 && !strcmp(al->sa[-al->at[1] - 1], "square #1");
    if (!square && b <= 0) {
        char *text = al->ae->allocate(al->memory, 64);
        al->ae->sprintf(text, "log of %g", b);
        al->error = text;
        return 0;
    }
    double h = square ? b * b : log(b), h1 = square ? 2 * b : 1 / b, h2 = square ? 2 : -1 / (b * b);
    if (al->derivs) { al->derivs[0] = k * h; al->derivs[1] = k * a * h1; }
    if (al->hes) { al->hes[0] = 0; al->hes[1] = k * h1; al->hes[2] = k * a * h2; }
    return k * a * h;
}

void funcadd_ASL(Exports *ae) { ae->add("blend", blend, 1, -3, &factor, ae); }
"""


def built_library(folder):
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler")
    path = str(folder / "blend.so")
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", path, "-lm"], input=LIBRARY, text=True, check=True)
    return path


def an_ipopt(folder):
    """A folder for the PATH with Ipopt's executable, or else with `psqp` under its name."""
    if real := shutil.which("ipopt"):
        return str(Path(real).parent)
    (folder / "bin").mkdir()
    (folder / "bin/ipopt").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m psqp_fast._drop_ins.ampl "$@"\n')
    (folder / "bin/ipopt").chmod(0o755)
    return str(folder / "bin")


def with_objective(expression, n=2, functions=""):
    """A file that minimizes the expression, whose records are given apart by ";", over n free variables."""
    header = f"g3 1 1 0\n{n} 0 1 0 0\n0 1\n0 0\n0 {n} 0\n0 {functions.count('F')} 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    return header + functions + "O0 0\n" + expression.replace(";", "\n") + "\nb\n" + "3\n" * n


def as_binary(text, order="<"):
    """The same file in AMPL's binary form. It may have neither functions nor real suffixes."""
    lines = text.splitlines()
    header = ["b" + lines[0][1:], *lines[1:5], f"0 0 {1 if order == '<' else 2} 1", *lines[6:10]]
    parts, segment = ["".join(f"{line}\n" for line in header).encode()], ""

    def packed(codes, fields):
        return struct.pack(order + codes, *((float if code == "d" else int)(field)
                                            for code, field in zip(codes, fields, strict=True)))

    for line in lines[10:]:
        key, fields = line[0], line[1:].split()
        if key == "S":
            parts.append(b"S" + packed("iii", [*fields[:2], len(fields[2])]) + fields[2].encode())
        elif key.isalpha():
            parts.append(key.encode() + packed({"n": "d", "s": "h"}.get(key, "i" * len(fields)), fields))
        elif segment in "rb":
            parts.append(key.encode() + packed("d" * len(fields), fields))
        else:
            parts.append(packed(("ii" if segment == "S" else "id")[:len(line.split())], line.split()))
        segment = key if key.isalpha() else segment
    return b"".join(parts)
