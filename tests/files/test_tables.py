"""CSV and TSV tables: both layouts, the forms they are saved in, and their faults."""

import ast
import io
import re
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
LONG = """\
cell,user,bs,gain_db
1,1,1,-101.5
1,1,2,-125.25
1,2,1,-108.125
1,2,2,-119.5
2,1,1,-122.75
2,1,2,-99.5
"""
WIDE = """\
user,cell,bs1_db,bs2_db
1,1,-101.5,-125.25
2,1,-108.125,-119.5
1,2,-122.75,-99.5
"""
DECIBELS = np.array([[[-101.5, -125.25], [-108.125, -119.5]], [[-122.75, -99.5], [-np.inf] * 2]])
BETA = 10 ** (DECIBELS / 10)
NAMED = """\
drop,user,cell,North,South,Idle,Target (bit/s/Hz),pilot
mon,zoe,South,-122,-99,-130,0.5,2
mon,al,north,-101,-125,-131,1.0,2
mon,bo,South,-119,-108,-132,1.5,1
tue,al,South,-120,-100,-133,2.0,3
"""


def load(path, **options):
    return fastpc.load(path, antennas=100, **options)


def header(text, change):
    first, rest = text.split("\n", 1)
    return f"{change(first)}\n{rest}"


def lines(text, change):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


class Frame(pd.DataFrame):
    """Its CSV has the same line ends on Windows."""

    _constructor = property(lambda _: Frame)

    def to_csv(self, **options):
        return super().to_csv(lineterminator="\n", **options)


def frame(text):
    return Frame(pd.read_csv(io.StringIO(text)))


def european(text):
    return text.replace(",", ";").replace(".", ",")


def savetxt(text, delimiter):
    out, names = io.StringIO(), text.split()[0].replace(",", delimiter)
    np.savetxt(out, frame(text).to_numpy(), delimiter=delimiter, header=names)
    return out.getvalue()


FORMS = {
    "clean": lambda t: t,
    "tabs": lambda t: t.replace(",", "\t"),
    "decimal commas": european,
    "decimal commas in tabs": lambda t: european(t).replace(";", "\t"),
    "decimal commas in quotes": lambda t: re.sub(r"(-\d+)\.(\d+)", r'"\1,\2"', t),
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a BOM": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: ("Réseau\n" + t.replace("-", "–")).encode("cp1252"),
    "CR": lambda t: t.replace("\n", "\r"),
    "doubled CR": lambda t: t.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "title": lambda t: f'Gains by cell, user, BS\n5" sweep; run 2,,,\n\n{t}',
    "title like a header": lambda t: f"User,Kim\nCell,7\nDate,2024-01-02\n,,,\n{t}",
    "sep line": lambda t: "sep=;\n" + european(t),
    "blank rows": lambda t: t.replace("\n", "\n\n , ,,\n   \n"),
    "comments": lambda t: t.replace("\n", "\n# a, b, c, d\n") + "#end\n",
    "footer": lambda t: t + "\nExported by the planner,,,\n",
    "a row as a comment": lambda t: t + "# 3,1,-100,-120\n",
    "a footer under the rows": lambda t: t + "Exported by tool 5\n",
    "a unit over the names": lambda t: ",,Gain (dB),\n" + t.replace("1_db,bs2_db", "1,bs2"),
    "a header of two lines": lambda t: t.replace("bs1_db,bs2_db", "Gain (dB),\n,,bs1,bs2"),
    "fenced": lambda t: f"```csv\n{t}```\n",
    "joined files": lambda t: t.replace("-119.5\n", f"-119.5\n{t.split()[0]}\n"),
    "capitals": str.upper,
    "stray spaces": lambda t: lines(t, lambda line: " " + line.replace(",", "\xa0, ") + " "),
    "typographic minus": lambda t: t.replace("-", "−"),
    "brackets": lambda t: re.sub(r"-([\d.]+)", r"(\1)", t),
    "all quoted": lambda t: lines(t, lambda line: '"' + line.replace(",", '","') + '"'),
    "rows in one field": lambda t: lines(t, lambda line: f'"{line}"'),
    "a note at the side": lambda t: t.replace("\n", ",,\n").replace("119.5,,", "119.5,,check"),
    "trailing separators": lambda t: t.replace("\n", ",,\n"),
    "empty first column": lambda t: lines(t, lambda line: "," + line),
    "units in brackets": lambda t: t.replace("_db", " (dB)").replace("user", "UE ID"),
    "wrapped header": lambda t: re.sub(r"(\w+)_db", '"\\1\n[dB]"', t),
    "row of units": lambda t: header(
        t.replace("_db", ""), lambda h: h + ("\n,,,dB" if "gain" in h else "\n,,(dB),(dB)")
    ),
    "units in the cells": lambda t: re.sub(r"(\.\d+)", r"\1 dB", t.replace("_db", "")),
    "losses": lambda t: t.replace("-", "").replace("gain", "").replace("_db", " Path Loss (dB)"),
    "pandas": lambda t: frame(t).to_csv(),
    "pandas twice": lambda t: frame(frame(t).to_csv()).reset_index().to_csv(),
    "pandas floats": lambda t: frame(t).astype(float).to_csv(sep=";", decimal=","),
    "reversed": lambda t: frame(t).iloc[::-1, ::-1].to_csv(index=False),
    "notes": lambda t: frame(t).assign(Notes="a, b\nc", x=1.5).to_csv(index=False),
    "savetxt": lambda t: savetxt(t, ","),
    "savetxt with spaces": lambda t: savetxt(t, " "),
    "all at once": lambda t: (
        f"Plan 7;;;\n\n{european(t).upper().replace('-', ' −')};;;\n".replace("\n", "\r\n")
    ).encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_every_form_gives_the_clean_result(table, text, form):
    net = load(table(FORMS[form](text)))
    assert_allclose(net.beta, BETA, rtol=1e-14)
    assert net.active.tolist() == [[True, True], [True, False]]
    assert net.cell_labels.tolist() == [1, 2]
    assert net.user_labels[net.active].tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    "names",
    ["1,2", "BS 1,BS 2", "gain_bs01,gain_bs02", "X1,X2", "Site1,Site2", "betaToBS1,betaToBS2"],
)
def test_names_of_the_columns_of_a_wide_table(table, names):
    net = load(table(header(WIDE, lambda _: f"UE,Serving BS,{names}")), unit="db")
    assert_allclose(net.beta, BETA, rtol=1e-14)


def test_pivot_tables_of_pandas(table):
    for values in "gain_db", ["gain_db"]:
        pivot = frame(LONG).pivot(index=["cell", "user"], columns="bs", values=values)
        assert_allclose(load(table(pivot.to_csv()), unit="db").beta, BETA, rtol=1e-14)


def test_labels_targets_and_pilots_follow_the_users(table):
    net = load(table(NAMED), unit="db")
    assert net.cell_labels.tolist() == ["north", "South", "Idle"]
    assert net.pilot_length.ravel().tolist() == [2, 3]
    assert net.to_users(net.pilots, fill=-1).tolist() == [[1, 1, 0], [2, -1, -1]]
    assert_allclose(10 * np.log10(net.to_users(net.beta[..., 2])[0]), [-130, -131, -132])
    out = fastpc.min_power(net, net.target_se).to_frame()
    assert out[["drop", "user", "cell"]].to_numpy().tolist() == [
        ["mon", "zoe", "South"],
        ["mon", "al", "north"],
        ["mon", "bo", "South"],
        ["tue", "al", "South"],
    ]
    assert_allclose(out.se, [0.5, 1, 1.5, 2])


@pytest.mark.parametrize(
    ("name", "pilots", "expected"),
    [
        ("pilot", "0 2 1", [0, 2, 1]),
        ("pilot", "1 3 2", [0, 2, 1]),
        ("pilot_from_0", "1 3 2", [1, 3, 2]),
        ("Pilot ID", "a b b", [0, 1, 1]),
    ],
)
def test_pilots_count_from_0_or_1(table, name, pilots, expected):
    net = load(table(frame(WIDE).assign(**{name: pilots.split()}).to_csv()))
    assert net.to_users(net.pilots).tolist() == expected
    assert net.pilot_length == max(expected) + 1


def test_labels_are_not_mistaken(table):
    text = (
        "user,cell,NE,SE,NA\n007,SE,-120,-100,-130\n1.10,NA,-121,-131,-101\n1.1,NE,-99,-130,-131\n"
    )
    net = load(table(text), unit="db")
    assert net.to_users(net.user_labels).tolist() == ["007", "1.10", "1.1"]
    assert net.serving.tolist() == [1, 2, 0]
    assert net.target_se is None
    text = "user,cell,Cell 10,Cell 9\nue10,10,-99,-120\nue9,10,-98,-120\nue1,9,-120,-97\n"
    net = load(table(text), unit="db")
    assert net.user_labels.tolist() == [["ue1", ""], ["ue9", "ue10"]]


def test_without_serving_cells_or_user_labels(table):
    long = frame(LONG).assign(user=list("aabbcc")).drop(columns="cell")
    wide = frame(WIDE)
    for part in long, wide.drop(columns="user"), wide.drop(columns="cell").assign(user=[4, 5, 6]):
        assert_allclose(load(table(part.to_csv(index=False))).beta, BETA, rtol=1e-14)
    text = "user,A,B\nu,-120,-100\n"
    with pytest.raises(ValueError, match="serving='strongest'"):
        load(table(text), unit="db")
    assert load(table(text), unit="db", serving="strongest").serving.tolist() == [1]


@pytest.mark.parametrize("blank", ["", "NaN", "#N/A", "-"])
def test_a_missing_cross_link_is_no_path(table, blank):
    expected = BETA.copy()
    expected[0, :, 1] = 0
    for text in LONG.replace("1,2,2,-119.5\n", ""), WIDE.replace("-119.5", blank):
        net = load(table(text.replace("-125.25", blank)))
        assert_allclose(net.beta, expected, rtol=1e-14)


@pytest.mark.parametrize("text", [LONG, WIDE, NAMED], ids=["long", "wide", "named"])
def test_a_column_that_can_be_no_setting_is_passed_over(table, text):
    extras = {"speed": 3, "owner": "12 High St", "Drift (m)": 2.5, "SINR (dB)": 9, "Spare": None}
    net = load(table(frame(text).assign(**extras).to_csv()), unit="db")
    assert_array_equal(net.beta, load(table(text), unit="db").beta)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Noise (dBm)", -80),
        ("Active", 1),
        ("Active", "yes"),
        ("Max power", 0.1),
        ("Direction", "Uplink"),
        ("Plan", "5 Mbit/s"),
        ("Target SINR (dB)", 3),
    ],
)
@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_a_column_that_may_be_a_setting_is_refused_with_advice_that_works(table, text, name, value):
    path = table(frame(text).assign(**{name: value, "Prio": 2}).to_csv())
    with pytest.raises(ValueError, match="columns=") as caught:
        load(path, columns={"Prio": None})
    advice = ast.literal_eval(re.search("columns=({.*?})", str(caught.value))[1])
    assert advice == {name: None}
    assert_allclose(load(path, columns=advice | {"Prio": None}).beta, BETA, rtol=1e-14)


def test_names_that_may_be_the_labels_are_not_dropped(table):
    wide = frame(WIDE).assign(user=["zoe", "al", "bo"])
    long = frame(LONG).assign(user=[*"aabbcc"], cell=[*"NNNNSS"])
    for source, role in (wide, "user"), (long, "cell"):
        with pytest.raises(ValueError, match=f"as in columns={{'Wer': '{role}'}}"):
            load(source.rename(columns={role: "Wer"}))


TWO = np.array([[-101.5, -125.2], [-119.5, -108.1]])


def two_users(names, values=TWO, **columns):
    return pd.DataFrame(values, columns=names).assign(user=["zoe", "bo"], **columns)


@pytest.mark.parametrize("served", [True, False])
@pytest.mark.parametrize("unit", [" loss (dB)", "_loss_db", ""])
@pytest.mark.parametrize(
    "extra", ["Floor", "Serving loss (dB)", "Best loss", "total_loss_db", "Body loss (dB)"]
)
def test_a_column_is_a_bs_only_if_its_header_says_so(extra, unit, served):
    users = two_users([f"North{unit}", f"South{unit}"], -TWO, **{extra: [88, 92]})
    users = users.assign(cell=["North", "South"]) if served else users
    options = {"unit": "loss_db", "serving": None if served else "strongest"}
    with pytest.raises(ValueError, match=re.escape(f"columns={ {extra: None} }")):
        load(users, **options)
    net = load(users, columns={extra: None}, **options)
    assert net.cell_labels.tolist() == ["North", "South"]
    assert_allclose(net.beta[:, 0], 10 ** (TWO / 10))


def test_a_column_that_repeats_each_users_best_gain_is_passed_over():
    users = two_users(["North (dB)", "South (dB)"], **{"Best (dB)": TWO.max(1)})
    assert load(users, serving="strongest").cell_labels.tolist() == ["North", "South"]


def test_names_that_do_mark_a_bs():
    for names in ["S01A", "S02B"], ["Long Beach", "Floor 2"], ["Power Plant", "W"]:
        users = two_users([f"{name} (dB)" for name in names], Lat=-33.4, Long=-70.6)
        assert load(users, serving="strongest").cell_labels.tolist() == names
    users = two_users(["A (dB)", "C (dB)"], cell=["A", "C"], **{"B (dB)": -300})
    assert load(users).cell_labels.tolist() == ["A", "C", "B"]


def test_a_bare_name_with_unlike_values_is_not_taken_silently():
    users = two_users(["North", "South"], -TWO, Zone=[2, 3])
    with pytest.raises(ValueError, match="'Zone' may be no BS"):
        load(users, unit="loss_db", serving="strongest")
    with pytest.raises(ValueError, match="'Zone' were not understood"):
        load(users.assign(cell=["North", "South"]), unit="loss_db")


@pytest.mark.parametrize(
    "text",
    [
        "BS1 (dB),BS2 (dB)\n-101.5,-125.2\n-119.5,-108.1\n",
        "Gains, run 2\n,BS1 (dB),BS2 (dB)\nPoint 1,-101.5,-125.2\nPoint 2,-119.5,-108.1\n",
        "x;y;A;B\nm;m;dB;dB\n0;0;-101,5;-125,2\nx;y;A;B\n5;0;-119,5;-108,1\n",
        "# gain1_db gain2_db\n-101.5 -125.2\n-119.5 -108.1\n",
        "UE,Cell,Pathloss (dB)\n1,1,101.5\n1,2,125.2\n2,1,119.5\n2,2,108.1\n",
    ],
)
def test_tables_without_a_column_of_users_or_of_serving_cells(table, text):
    assert_allclose(load(table(text), serving="strongest").beta[:, 0], 10 ** (TWO / 10))


THREE = "user,bs1_db,bs2_db\nann,-100,-120\nbob,-118,-101\ncyd,-110,-126\n"


@pytest.mark.parametrize(
    ("rows", "users"),
    [
        ("Total,-328,-347", 3),
        ("Average,-109,-116", 3),
        ("Minimum,-118,-126\nMaximum,-100,-101", 3),
        ("Mittelwert,-109.33,-115.67\nHöchstwert,-100,-101", 3),
        (",-110,-120", 3),
        ("Max,-105,-111", 4),  # It is no statistic.
        ("dan,-109,-116", 4),  # It is near the mean by chance.
        ("u4,-118,-126", 4),  # No summary is numbered.
        ("dan,-110,-120\neve,-104,-122", 5),
        ("dan,-118,-126\neve,-118,-126\nfay,-90,-91\ngus,-90,-91", 7),  # It copies a row.
    ],
)
def test_last_rows_that_sum_up_the_others_are_no_users(table, rows, users):
    assert load(table(THREE + rows)).user_count == users


def test_a_summary_has_no_serving_cell_and_needs_more_than_two_rows_or_a_name(table):
    for text, row in (WIDE, "Mean,,-110.79,-114.75"), (LONG, "Total,,,-676.625"):
        assert_allclose(load(table(text + row)).beta, BETA, rtol=1e-14)
    assert load(table(WIDE + "Sum,2,-122.75,-99.5")).user_count == 4
    between = "user,bs1_db,bs2_db\nann,-100,-120\nbob,-120,-100\ncyd,-110,-110\n"
    assert load(table(between)).user_count == 3


@pytest.mark.parametrize(
    "columns",
    [
        {"Serving sector": "NNSS", "Sector": "NSNS"},
        {"Serving cell": "NNSS", "Cell": "NSNS"},
        {"Cell": "NSNS", "Best server": "NNSS"},
        {"Serving cell": "NNSS", "Site": "ABAB", "Antenna": "NSNS"},
        {"BS": "NSNS", "Serving": "1001"},
        {"BS": "NSNS", "Serving": ["yes", "no", "no", "yes"]},
    ],
)
def test_the_bs_column_of_a_long_table_is_known_by_its_content(table, columns):
    links = {"User": "aabb", **columns, "Path loss (dB)": -TWO.ravel()}
    net = load(table(pd.DataFrame({k: list(v) for k, v in links.items()}).to_csv(index=False)))
    assert net.cell_labels.tolist() == ["N", "S"]
    assert_allclose(net.beta[:, 0], 10 ** (TWO / 10))


def test_a_column_called_serving_may_hold_marks_or_the_numbers_of_cells(table):
    text = "user,bs,serving,gain_db\na,0,{},-100\na,1,{},-101\nb,0,{},-102\nb,1,{},-103\n"
    for values, cells in ("0110", [1, 0]), ("1100", [1, 0]), ("0011", [0, 1]):
        assert load(table(text.format(*values))).serving.tolist() == cells
    with pytest.raises(ValueError, match="line 4: 'serving' marks 2 BSs.*cell_free=True"):
        load(table(text.format(*"1011")))


@pytest.mark.parametrize(
    ("pattern", "from_dbm"),
    [
        ("{} (dBm)", lambda dbm: dbm),
        ("RSRP_{}", lambda dbm: dbm),
        ("power_{}_dBW", lambda dbm: dbm - 30),
        ("{} [mW]", lambda dbm: 10 ** (dbm / 10)),
        ("rss_{} (W)", lambda dbm: 10 ** (dbm / 10 - 3)),
    ],
)
def test_received_powers(pattern, from_dbm):
    names, sent = ["North", "South"], {"South": 15, "North": 18}
    wide = two_users(
        list(map(pattern.format, names)), from_dbm(TWO + np.array([18, 15])), cell=names
    )
    for unit in None, "db":
        with pytest.raises(ValueError, match="received powers.*transmit_power_dbm="):
            load(wide, unit=unit)
    for value in sent, pd.Series(sent), [18, 15]:
        net = load(wide, transmit_power_dbm=value)
        assert_allclose(net.beta[:, 0], 10 ** (TWO / 10))
        assert net.cell_labels.tolist() == names


def test_received_powers_in_a_long_table(table):
    text = LONG.replace("gain_db", "Received power (dBm)")
    net = load(table(text), transmit_power_dbm={2: 10, 1: 20})
    assert_allclose(net.beta, BETA / [100, 10])
    with pytest.raises(ValueError, match="no value for BS '2'"):
        load(table(text), transmit_power_dbm={1: 20})
    with pytest.raises(ValueError, match="line 2: .* more was received than"):
        load(table(text), transmit_power_dbm=-110)
    with pytest.raises(ValueError, match="'gain_db' is named as gains"):
        load(table(LONG), transmit_power_dbm=18)
    assert_allclose(load(frame(LONG).assign(RSRP=-80)).beta, BETA)


def test_options_are_matched_by_label():
    users = two_users(["North (dB)", "South (dB)"], cell=["North", "South"])
    budgets, targets = pd.Series({"South": 1.0, "North": 40.0}), pd.Series({"bo": 2, "zoe": 1})
    names = {"cell_labels": ["North", "South"], "user_labels": ["zoe", "bo"]}
    for wrap in pd.Series, dict:
        options = {"max_power_w": wrap(budgets), "pilot_power_w": wrap(targets / 10)}
        listed = fastpc.Network.from_users(
            TWO + np.array([18, 15]),
            unit="dbm",
            antennas=100,
            transmit_power_dbm=wrap({"South": 15, "North": 18}),
            target_se=wrap(targets),
            **names | options,
        )
        assert listed.target_se.tolist() == [[1], [2]]
        for net in load(users, **options), listed:
            assert_allclose(net.beta[:, 0], 10 ** (TWO / 10))
            assert (net.max_power_w.tolist(), net.pilot_power_w.tolist()) == (
                [40, 1],
                [[0.1], [0.2]],
            )
            assert_allclose(fastpc.min_power(net, wrap(targets)).user_se, [1, 2])
    assert load(users, max_power_w=pd.Series([1, 40])).max_power_w.tolist() == [1, 40]


@pytest.mark.parametrize(("level", "cause"), [(2.5e-13, "watts.* -96.0"), (96, "lost its sign")])
def test_a_noise_level_that_cannot_be_meant(table, level, cause):
    with pytest.raises(ValueError, match=f"noise_dbm is .*{cause}"):
        load(table(LONG), noise_dbm=level)


def test_a_wide_table_with_both_cell_and_site(table):
    net = load(table(frame(WIDE).assign(Site="mast").to_csv()))
    assert_allclose(net.beta, BETA, rtol=1e-14)
    sectors = frame(WIDE).rename(columns={"cell": "Sector"}).assign(Site="mast")
    assert_allclose(load(sectors).beta, BETA, rtol=1e-14)


def test_a_user_with_only_a_name_is_no_footer(table):
    with pytest.raises(ValueError, match="line 3: column 'cell' is blank"):
        load(table("user,cell,A (dB)\nUser 1,A,-100\nUser 2,,\n"))


def test_labels_that_are_also_names_of_columns(table):
    net = load(table("user,cell,Home,Work\nrx,Home,-100,-120\n"), unit="db")
    assert net.serving.tolist() == [0]
    net = load(table("cell,user,bs,gain_db\nsite,rx,site,-100\nsite,ue,site,-101\n"))
    assert net.user_labels.tolist() == [["rx", "ue"]]


def test_cells_from_1_with_stations_from_0(table):
    text = "cell,bs0,bs1,bs2\n1,-99,-120,-130\n1,-98,-120,-130\n2,-120,-97,-130\n"
    with pytest.raises(ValueError, match="count from 1"):
        load(table(text), unit="db")


def test_one_of_several_columns_of_gains(table):
    path = table(frame(LONG).assign(loss_db=lambda f: 10 - f.gain_db).to_csv())
    with pytest.raises(ValueError, match="both look like the gain; choose one with variable"):
        load(path)
    assert_allclose(load(path, variable="loss_db").beta, BETA / 10, rtol=1e-13)


@pytest.mark.parametrize(
    ("first", "second", "options", "expected"),
    [
        ("1,234", "0,5", {}, [1.234, 0.5]),
        ("1.234", "2.345,5", {}, [1234, 2345.5]),
        ("1,234", "2,345.5", {}, [1234, 2345.5]),
        ("1 234,5", "1.000.000", {}, [1234.5, 1e6]),
        ("1,234", "2,345", {"decimal": ","}, [1.234, 2.345]),
        ("1,234", "2,345", {"decimal": "."}, [1234, 2345]),
        ("7", "2.345", {}, None),
    ],
)
def test_thousands_separators(table, first, second, options, expected):
    path = table(f"cell;user;bs;gain_linear\n0;0;0;{first}\n0;1;0;{second}\n")
    if expected is None:
        with pytest.raises(ValueError, match="line 3: '2.345' could .* decimal=','"):
            load(path, normalized=True)
    else:
        assert load(path, normalized=True, **options).beta.ravel().tolist() == expected


FAULTS = [
    (LONG + "1,2,1,-100\n", "line 8 repeats the user and BS of line 4"),
    (WIDE + "2,1,-100,-120\n", "line 5 repeats the user of line 3"),
    (LONG.replace("1,2,1,-108.125\n", ""), "line 4: the home link of user 2"),
    (LONG.replace("-99.5", "nan"), "line 7: the home link of user 1, to BS 2"),
    (WIDE.replace("-108.125", ""), "line 3: the home link"),
    (WIDE.replace("bs2", "bs0"), "line 4: the home link .* cell 2 has no BS"),
    (LONG.replace("-119.5", "-11g.5"), "line 5: '-11g.5' in column 'gain_db' is not a number"),
    (LONG.replace("-119.5", "-1_9"), "line 5: .* not a number"),
    (LONG.replace("-119.5", "119.5"), "line 5: column 'gain_db' is 119.5"),
    (LONG.replace("-119.5", "0"), "line 5: .* no loss at all"),
    (LONG.replace("1,2,2", "1,,2"), "line 5: column 'user' is blank"),
    (LONG.replace("-119.5", "-119,5"), "line 5 has 5 fields.*decimal commas"),
    (WIDE[:-9], "line 4 has 3 fields.*cut short"),
    (LONG.replace("1,2,2", '1,"2,2'), "line 5 opens a quote"),
    (LONG.replace("1,2,2", "Second part\n1,2,2"), "line 5 has text between the rows"),
    (LONG.replace("-119.5", "\0\0"), "line 5 is not text"),
    (LONG.replace("gain_db", "gain"), "line 2: .* unit is not stated"),
    (LONG.replace("gain_db", "snr"), "line 1: no column is called gain_db"),
    (WIDE.replace("bs2", "bs1"), "line 1: two columns are called"),
    (WIDE.replace("bs2_db", "bs2_linear"), "line 1: .* differ in their units"),
    (frame(LONG).assign(se=[1, 1, 1, 2, 1, 1]).to_csv(), "line 5: column 'se' differs from line 4"),
    (frame(WIDE).assign(se=[1, None, 1]).to_csv(), "line 3: column 'se' is blank"),
    (frame(WIDE).assign(se=[1, -1, 1]).to_csv(), "target_se is -1 for user 2 on line 3"),
    (frame(WIDE).assign(pilot=1).to_csv(), "user 1 on line 2 and user 2 on line 3 have the same"),
    (frame(WIDE).assign(pilot=[0, 0.5, 1]).to_csv(), "line 3: it must be a whole number"),
    (LONG.replace("-101.5", "-101,5") + LONG, "line 2 has 5 fields"),
    (LONG.split()[0], "no rows under its header on line 1"),
    (WIDE.replace("_db", " (dBm)"), "received power"),
    (WIDE.split("\n", 1)[1], "no header was found.*axes='user bs'"),
    ("bs,UE1,UE2\n1,-101,-120\n2,-125,-100\n", "line 1: the table is transposed"),
    ("UE,Cell,Loss\n1,1,101\n1,2,125\n", "line 1: no column names each .*{'Cell': 'bs'}"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_name_the_line_that_an_editor_shows(table, text, message):
    with pytest.raises(ValueError, match=f"gains.csv: .*{message}"):
        load(table(text))
    moved = re.sub(r"line (\d)", lambda match: f"line {2 * int(match[1]) + 1}", message)
    spaced = ("Title\n\n" + text.replace("\n", "\n\n")).replace("\n", "\r\n")
    with pytest.raises(ValueError, match=moved):
        load(table(spaced.encode("utf-16")))


def test_lines_inside_a_quoted_field_count(table):
    text = frame(WIDE.replace("-99.5", "x")).assign(note="a\nb").to_csv()
    with pytest.raises(ValueError, match="line 6: 'x'"):
        load(table(text))


def test_limits(table):
    with pytest.raises(ValueError, match="the table would take"):
        load(table(LONG), max_bytes=50)
    sparse = "drop,cell,user,bs,gain_db\n" + "".join(
        f"{n % 2},{n},0,{n},-100\n" for n in range(2000)
    )
    with pytest.raises(ValueError, match="by 2000 BSs would take .* above the limit"):
        load(table(sparse), max_bytes=10**7)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_time_and_memory_grow_linearly(tmp_path, layout):
    """With -s, this prints the figures of docs/input.md."""
    path, costs = tmp_path / "big.csv", []
    for rows in 10**4, 10**5, 10**6:
        beta = fastpc.random_network(4, 10, rows // (160 if layout == "long" else 40), seed=0).beta
        drop, cell, user, bs = np.indices(beta.shape).reshape(4, -1)
        columns, decibels = {"drop": drop, "cell": cell, "user": user}, 10 * np.log10(beta)
        if layout == "long":
            columns |= {"bs": bs, "gain_db": decibels.ravel()}
        else:
            columns = {name: values[::4] for name, values in columns.items()}
            columns |= {f"bs{n}_db": decibels[..., n].ravel() for n in range(4)}
        pd.DataFrame(columns).to_csv(path, index=False, float_format="%.4f")
        seconds = []
        for _ in range(3):
            start = time.process_time()
            net = load(path)
            seconds.append(time.process_time() - start)
        assert_allclose(net.beta, beta, rtol=1e-4)
        tracemalloc.start()
        load(path)
        costs.append((min(seconds), tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        size = path.stat().st_size / 1e6
        print(f"{layout}, {rows} rows, {size:.1f} MB: {costs[-1][0]:.3f} s, {costs[-1][1]:.0f} MB")
    assert (np.divide(costs[2], costs[1]) < (25, 12)).all()


@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_a_plain_matrix_whose_first_row_ends_in_a_blank(table, end):
    path = table(end.join(["100,120,", "120,100,110", "130,120,100", ""]))
    net = fastpc.load(path, axes="user bs", unit="loss_db", antennas=8)
    assert_allclose(
        net.beta[:, 0], 1e-10 * np.array([[1, 0.01, 0], [0.01, 1, 0.1], [1e-3, 0.01, 1]])
    )
