"""The column names and row labels that mean something to the reader."""

import re
import unicodedata
from functools import lru_cache

PARAM_PREFIX = "params."
OUTPUT_PREFIX = "outputs."


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name[:1_000]).casefold()
    return "".join(filter(str.isalnum, letters)) or name


def _keys(text: str, *endings: str) -> frozenset[str]:
    return frozenset(key(word + ending) for word in text.split() for ending in ("", *endings))


_NUMBERED = ("number", "num", "no", "nr", "id", "index")

DESIGN = _keys(
    "design scenario alternative configuration config system variant treatment "
    "szenario variante escenario cenário alternativa diseño "
    "сценарий вариант 方案 シナリオ 시나리오",
    "name",
    *_NUMBERED,
)
# These name the design only where no column has one of the names above.
NAME = _keys("name label nom nombre")
NAMING = (_keys("design scenario", "name"), DESIGN, NAME)
REPLICATION = _keys(
    "replication rep repl replicate repetition réplica réplicación repetición "
    "replikation wiederholung повтор",
    *_NUMBERED,
)
# These may count the replications of each design, or all the runs of a file.
RUN = _keys("run trial iteration lauf", "number", "num", "no", "nr", "index")
RUN_ID = _keys("id runid")
SEED = _keys("seed randomseed rngseed randomnumberseed graine semilla")
VALUE = _keys("value result")
STATISTIC = _keys("stat statistic output metric response measure kpi variable dataitem", "name")
# What `ask` and `export` write beside a run.
BOOKKEEPING = _keys("study counted imported attempt")
REMARK = _keys("remark note comment", "s")
FAILURE = _keys("failure error")

TOTAL = _keys("total totals sum grandtotal subtotal overall summe gesamt somme suma итого 合计")
MEAN = _keys("mean average avg moyenne mittelwert durchschnitt media promedio среднее")
SPREAD = _keys(
    "std sd stdev stddev standarddeviation stderr standarderror se sem variance var "
    "halfwidth ci 95ci ci95 écarttype standardabweichung"
)
SUMMARY = TOTAL | MEAN | SPREAD | _keys("count n min max minimum maximum median")
UNITS = _keys(
    "s sec secs seconds ms min mins minutes h hr hrs hours d days weeks m km cm mm kg g t kw kwh "
    "usd eur gbp units unit pcs count percent text $ € £ % -"
)

REPLICATION_HEADING = re.compile(r"(?:replication|replicate|rep|run|trial)(\d{1,9})")
