"""Tables as people export them. The right table is the same numbers in a plain file."""

import gzip
import io
import resource
import zipfile

import freemessage as fm
import numpy as np
import pandas as pd
import pytest
from harness import ROOT

QUICK = {"run.replicates": 2, "run.steps": 30, "score.samples": 64}
RETURNS = {"problem.cost": "portfolio"}
OF_PRICES = {**RETURNS, "problem.prices": True}
rng = np.random.default_rng(5)
PRICES = pd.DataFrame(
    np.round(50 * np.exp(np.cumsum(rng.normal(0, 0.02, (40, 3)), axis=0)), 2),
    index=pd.bdate_range("2021-01-04", periods=40, name="Date"),
    columns=pd.Index(["AAA", "BBB", "CCC"], name="Ticker"),
)
LONG = PRICES.stack().rename("Close").reset_index()
FIELDS = pd.concat({"Open": PRICES + 1, "Close": PRICES}, axis=1, names=["Price"])
WIDE = PRICES.to_csv()
CHANGES = (PRICES / PRICES.shift() - 1).iloc[1:]


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return buffer.getvalue()


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def libsvm(labels, rows):
    lines = (" ".join(f"{j + 1}:{v!r}" for j, v in enumerate(row) if v) for row in rows.tolist())
    return "".join(f"{label} {line}\n" for label, line in zip(labels, lines, strict=True))


def with_line(text, number, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:number], line + "\n", *lines[number:]])


@pytest.fixture
def solve(cli):
    def run(content, keys, **more):
        data = content if isinstance(content, bytes) else content.encode()
        (cli.directory / "data").write_bytes(data)
        return cli.run({**QUICK, "problem.data": "data", **keys}, **more)

    return run


@pytest.mark.parametrize(
    ("case", "rows", "weights", "phi"),
    [
        ("long-table", 23, None, None),
        ("spaced-dates-delimiter", None, None, 0.0342526),
        ("stacked-tables", None, [0.426, 0.4126, 0.1615], 0.59064),
        ("three-row-header", 24, [0.7507, 0, 0.2493], 0.0040942),
    ],
)
def test_each_case_gives_its_right_answer(cli, case, rows, weights, phi):
    out = cli.run(ROOT / "tests/cases" / case / "study.toml", "--set", "solver.method=auto")
    if rows:
        assert f"{rows} rows" in out.process.stderr
    if case == "long-table":
        assert len(out.chains.filter(like="xavg").columns) == 2
    if phi:
        assert out.chains["objective"].median() == pytest.approx(phi, rel=2e-3)
    if weights:
        assert out.chains.filter(like="xavg").median().tolist() == pytest.approx(weights, abs=0.003)


LAYOUTS = {
    "newest first": PRICES[::-1].to_csv(),
    "shuffled": PRICES.sample(frac=1, random_state=1).to_csv(),
    "spaced dates": PRICES.to_csv(date_format="%b %d %Y"),
    "day first": PRICES.to_csv(date_format="%d.%m.%Y", sep=";", decimal=","),
    "long": LONG.to_csv(index=False),
    "long and shuffled": LONG.sample(frac=1, random_state=2).iloc[:, ::-1].to_csv(index=False),
    "long with other names": LONG.set_axis(["when", "what", "worth"], axis=1).to_csv(index=False),
    "long with fields": LONG.assign(
        **{"Adj Close": LONG["Close"], "Close": LONG["Close"] + 3, "Volume": 1000.5}
    ).to_csv(index=False),
    "three-row header": FIELDS.to_csv(),
    "grouped by ticker": FIELDS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "stacked": f"Prices\n{WIDE}\nSizes\n{(PRICES * 7).to_csv()}",
    "gzip": gzip.compress(WIDE.encode()),
    "long gzip": gzip.compress(LONG.to_csv(index=False).encode()),
    "zip": zipped(prices=WIDE),
    "workbook": workbook(prices=PRICES, other=PRICES + 1),
    "workbook with merged names": workbook(prices=FIELDS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_prices_give_the_same_chains_in_every_layout(solve, layout):
    assert solve(LAYOUTS[layout], OF_PRICES).csv == solve(CHANGES.to_csv(), RETURNS).csv


def test_prices_give_the_same_chains_in_libsvm_format(solve):
    numbered = PRICES.set_axis(["1", "2", "3"], axis=1).to_csv()
    sparse = libsvm([0] * len(PRICES), PRICES.to_numpy())
    assert solve(sparse, OF_PRICES).csv == solve(numbered, {**OF_PRICES, "data.header": True}).csv


@pytest.mark.parametrize("form", ["wide", "long", "fields", "parquet", "feather"])
def test_python_reads_frames_and_columnar_files_as_the_same_csv(solve, tmp_path, form):
    expected = solve(WIDE, OF_PRICES).csv
    keys, data = {**QUICK, **OF_PRICES}, {"wide": PRICES, "long": LONG, "fields": FIELDS}.get(form)
    if data is None:
        getattr(LONG, f"to_{form}")(tmp_path / form)
        keys["problem.data"] = str(tmp_path / form)
    fm.run(fm.Study(keys, data=data), out=tmp_path / "python")
    assert (tmp_path / "python/chains.csv").read_bytes() == expected


def test_no_return_spans_a_gap(solve):
    holed = PRICES.copy()
    holed.iloc[10:13, 1] = np.nan
    expected = solve(CHANGES.drop(PRICES.index[10:14]).to_csv(), RETURNS).csv
    for table in (holed, holed.stack().dropna().rename("Close")):
        out = solve(table.to_csv(), {**OF_PRICES, "data.missing": "drop"})
        assert out.csv == expected
        assert "no return across 1 gap" in out.process.stderr
    late = PRICES.set_axis(PRICES.index.where(np.arange(40) < 20, PRICES.index.shift(2400)))
    expected = solve(CHANGES.drop(PRICES.index[20]).to_csv(), RETURNS).csv
    assert solve(late.to_csv(), OF_PRICES).csv == expected


def test_categories_are_pandas_dummies_with_named_coefficients(solve):
    frame = pd.DataFrame({"size": rng.normal(size=30), "town": rng.choice(list("abc"), 30)})
    frame["rent"] = frame["size"] + (frame["town"] == "b")
    keys = {"problem.cost": "ridge", "problem.target": "rent", "problem.intercept": True}
    out = solve(frame.to_csv(index=False), {**keys, "problem.categories": ["town"]})
    dummies = pd.get_dummies(frame, prefix_sep="=", drop_first=True, dtype=float)
    assert out.csv == solve(dummies.to_csv(index=False), keys).csv
    assert b"town=b" in (out.path / "summary.json").read_bytes()


def test_libsvm_is_the_dense_table(solve):
    rows = np.where(rng.random((30, 4)) < 0.5, rng.normal(size=(30, 4)), 0)
    labels = rng.choice([-1, 1], 30)
    dense = pd.DataFrame(rows, columns=["1", "2", "3", "4"]).assign(label=labels)
    keys = {"problem.cost": "logistic"}
    expected = solve(
        dense.to_csv(index=False), {**keys, "problem.target": "label", "data.header": True}
    )
    assert solve(libsvm(labels, rows), keys).csv == expected.csv


WHOLE = (PRICES * 100).round()
PERCENTS = pd.DataFrame(rng.integers(-6, 7, (40, 3)) * 0.78125, PRICES.index, PRICES.columns)
CODED = PERCENTS.div(100).mask(np.arange(120).reshape(40, 3) == 7, -99.99)
MONTHS = LONG[LONG["Date"].dt.day <= 12].sample(frac=1, random_state=3)
YEARS = PRICES.set_axis(pd.Index(np.arange(40) * 3 + 7, name="t")).stack().rename("Close")
CHANGED = (CHANGES.to_csv(), RETURNS)
DROP = {"data.missing": "drop"}

# The file, its study, what the message says, the keys or the file that follow the advice, and a
# plain file of the right table.
ADVICE = {
    "decimal": (
        WHOLE.map("{:,.0f}".format).to_csv(sep=";"), OF_PRICES, "set data.decimal",
        {"data.decimal": "point"}, (WHOLE.to_csv(), OF_PRICES),
    ),
    "header": (
        CHANGES.set_axis(range(3), axis=1).to_csv(index=False), RETURNS, "set data.header",
        {"data.header": True}, (CHANGES.to_csv(index=False, header=False), RETURNS),
    ),
    "skip": (
        "made,by,a,very,odd,tool\n" + CHANGES.to_csv(index=False, header=False), RETURNS,
        "data.skip", {"data.skip": 1}, (CHANGES.to_csv(index=False, header=False), RETURNS),
    ),
    "encoding": (
        WIDE.encode("utf-32-be"), OF_PRICES, "data.encoding",
        {"data.encoding": "UTF-32BE"}, CHANGED,
    ),
    "missing cell": (
        with_line(CHANGED[0], 9, "2021-01-16,0.1,n/a,0.2"), RETURNS, 'data.missing = "drop"',
        DROP, CHANGED,
    ),
    "short line": (
        with_line(CHANGED[0], 9, "2021-01-16,0.1"), RETURNS, 'data.missing = "drop"', DROP, CHANGED,
    ),
    "text among rows": (
        with_line(CHANGED[0], 9, "page two"), RETURNS, 'data.missing = "drop"', DROP, CHANGED,
    ),
    "empty column": (
        PRICES.assign(NEW=PRICES["AAA"].iloc[-4:]).to_csv(), OF_PRICES,
        '"NEW" is empty in 36 of 40 rows; problem.exclude', {"problem.exclude": ["NEW"]}, CHANGED,
    ),
    "repeated date": (
        with_line(WIDE, 5, WIDE.splitlines()[5]), OF_PRICES, "remove one row", WIDE, CHANGED,
    ),
    "repeated in a long table": (
        pd.concat([LONG, LONG[:1]]).to_csv(index=False), OF_PRICES, "remove one row",
        LAYOUTS["long"], CHANGED,
    ),
    "one date for all": (
        PRICES.set_axis([PRICES.index[0]] * 40).rename_axis("Date").to_csv(), OF_PRICES,
        "data.order", {"data.order": "oldest-first"}, CHANGED,
    ),
    "no dates": (
        PRICES[::-1].to_csv(index=False), OF_PRICES, "data.order settles it",
        {"data.order": "newest-first"}, CHANGED,
    ),
    "row without its asset": (
        with_line(LAYOUTS["long"], 9, "2021-01-05,,3.5"), OF_PRICES, 'data.missing = "drop"',
        DROP, CHANGED,
    ),
    "value": (
        LONG.rename(columns={"Close": "bid"}).assign(ask=LONG["Close"] + 1).to_csv(index=False),
        OF_PRICES, "data.value", {"data.value": "bid"}, CHANGED,
    ),
    "other field": (
        (FIELDS.rename(columns={"Open": "Close", "Close": "Open"})).to_csv(), OF_PRICES,
        "data.value chooses another", {"data.value": "open"}, CHANGED,
    ),
    "asset": (
        LONG.assign(Ticker=LONG["Ticker"].map({"AAA": 11, "BBB": 12, "CCC": 13}))
        .rename(columns={"Ticker": "code"}).to_csv(index=False),
        OF_PRICES, "data.asset", {"data.asset": "code"},
        (CHANGES.set_axis([11, 12, 13], axis=1).to_csv(), {**RETURNS, "data.header": True}),
    ),
    "date": (YEARS.to_csv(), OF_PRICES, "data.date", {"data.date": "t"}, CHANGED),
    "date style": (
        MONTHS.to_csv(index=False, date_format="%d/%m/%Y"), OF_PRICES, "data.date_style",
        {"data.date_style": "day-first"}, (MONTHS.to_csv(index=False), OF_PRICES),
    ),
    "table": (
        f"Sizes\n{(PRICES * 7 + 1).to_csv()}\nPrices\n{WIDE}", OF_PRICES,
        'data.table chooses another: 1 "Sizes", 2 "Prices"', {"data.table": "prices"}, CHANGED,
    ),
    "sheet": (
        workbook(old=PRICES + 1, new=PRICES), OF_PRICES, "data.sheet chooses another",
        {"data.sheet": "new"}, CHANGED,
    ),
    "prices": (WIDE, RETURNS, "set problem.prices = true", OF_PRICES, CHANGED),
    "returns": (
        CHANGED[0], OF_PRICES, "leave out problem.prices", {"problem.prices": False}, CHANGED,
    ),
    "zero for no price": (
        with_line(WIDE, 1, "2021-01-01,0,0,0"), OF_PRICES, "data.na", {"data.na": [0], **DROP},
        CHANGED,
    ),
    "percentages": (
        PERCENTS.to_csv(), RETURNS, "set data.percent = true", {"data.percent": True},
        ((PERCENTS / 100).to_csv(), RETURNS),
    ),
    "code": (
        CODED.to_csv(), RETURNS, "set data.na = [-99.99]", {"data.na": [-99.99], **DROP},
        (CODED.drop(CODED.index[2]).to_csv(), RETURNS),
    ),
    "index": (
        CHANGES.assign(key=np.arange(39) ** 2).to_csv(), RETURNS, "problem.exclude leaves it out",
        {"problem.exclude": ["key"]}, CHANGED,
    ),
    "many files": (zipped(a=WIDE, b=WIDE), OF_PRICES, "unpack it", WIDE, CHANGED),
    "cut short": (LAYOUTS["gzip"][:-30], OF_PRICES, "fetch it again", LAYOUTS["gzip"], CHANGED),
    "json": (PRICES.to_json(), OF_PRICES, "is JSON, which is not read", WIDE, CHANGED),
    "parquet": (PRICES.to_parquet(), OF_PRICES, "is Parquet", WIDE, CHANGED),
}  # fmt: skip


@pytest.mark.parametrize("trouble", ADVICE)
def test_following_a_message_gives_the_right_table(solve, trouble):
    content, keys, message, remedy, plain = ADVICE[trouble]
    assert message in solve(content, keys, expect=None).process.stderr
    mended = solve(content, {**keys, **remedy}) if isinstance(remedy, dict) else solve(remedy, keys)
    assert mended.csv == solve(*plain).csv


def test_dropping_is_not_advised_where_it_would_spoil_the_table(solve):
    ragged = WIDE + "".join(f"2022-01-{day:02},1,2,3,4\n" for day in range(1, 21))
    for content in (ragged, ADVICE["empty column"][0], ADVICE["table"][0]):
        assert '"drop"' not in solve(content, OF_PRICES, expect=None).process.stderr


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_input_that_expands_too_far_is_refused_in_little_memory(solve, form):
    block = b"1,2\n" * 2**22
    if form == "gzip":
        bomb = gzip.compress(block) * 40
    else:
        buffer = io.BytesIO()
        with (
            zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open("rows", "w") as file,
        ):
            for _ in range(17):
                file.write(block)
        bomb = buffer.getvalue()

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (200 << 20, 200 << 20))

    assert "expands past" in solve(bomb, RETURNS, expect=2, preexec_fn=cap).process.stderr
