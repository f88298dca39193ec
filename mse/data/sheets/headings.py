"""What a heading says that its column holds, in the languages of the tuna commissions.

No list can be complete, and a fleet may be called anything. So a word counts only where it is
unmistakable, and whatever is read without being named is also stated to the user.
"""

import re
import unicodedata
from enum import StrEnum
from functools import lru_cache

YEAR_NAMES = {
    *("year", "years", "yr", "yrs", "yy", "yyyy", "año", "años", "ano", "anio", "anno"),
    *("année", "années", "annee", "jahr", "年", "年度", "년", "연도", "год"),
}
FIRST_CJK = "\u2e80"  # Chinese, Japanese and Korean characters start here.


class Kind(StrEnum):
    """What a column holds, as a message would say it."""

    ERROR = "standard errors or CVs"
    LIMIT = "the limits of an interval"
    QUOTA = "a quota or advice"
    INDEX = "an abundance index"
    EFFORT = "effort"
    GEAR = "a count of hooks or boats"  # Unless it is the name of a fleet.
    CATCH = "catch"
    SAMPLE = "a sample size"
    BIOMASS = "biomass"
    SHARE = "a share or a running total"
    OTHER = "another quantity"
    PERIOD = "a date or a part of the year"
    STOCK = "a stock or a species"
    UNIT = "a unit"
    CODE = "a code"
    USE = "a flag for the rows to use"
    NOTES = "notes"


# Columns of these kinds describe a row, and measure nothing.
LABEL_KINDS = {Kind.CODE, Kind.STOCK, Kind.UNIT, Kind.PERIOD, Kind.USE}


def _plain(text: str) -> str:
    """Lower case without accents."""
    apart = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart))


def _word_set(listed: str) -> frozenset[str]:
    return frozenset(_plain(listed).split())


# These decide wherever they stand in a heading, as in "Agreed TAC" or "JPN_cv".
ANYWHERE_WORDS = {
    Kind.ERROR: """se cv sd stderr stdev stddev sterr stderror logse selog logsd sdlog logcv
        error errors erreur erro deviation desviación desvio écart variance varianza
        standardfehler 標準誤差 標準偏差 変動係数 标准误 标准差 变异系数 표준오차""",
    Kind.LIMIT: "lci uci lcl ucl lwr upr confidence confianza confiance 下限 上限 信頼 置信",
    Kind.QUOTA: """tac tacs tacc quota quotas cuota cuotas cota cotas quote fangquote kvote
        contingent allowable permisible admissible advice advised acl ofl plafond höchstfangmenge
        漁獲枠 可能量 割当 配额 配額 쿼터 할당량 квота оду""",
    Kind.INDEX: """cpue lpue wpue npue bpue pue index indices indice índice abundance abundancia
        abondance abundância 指数 指數 当たり 単位努力 单位捕捞
        단위노력 지수 индекс""",
    Kind.EFFORT: """effort efforts esfuerzo esforço sforzo aufwand fischereiaufwand innsats upaya
        nhooks kwdays days hours días horas jours heures tage seetage 日数 天数
        隻数 努力 鈎数 針数 针数 钩数 鉤數 노력량 усилие""",
    Kind.SHARE: "percent percentage pct porcentaje pourcentage cumulative acumulado cumul",
    Kind.OTHER: "price precio prix preço preis revenue usd temperature temperatura",
    Kind.NOTES: """note notes nota notas comment comments comentario comentarios commentaire
        commentaires remark remarks remarque remarques observaciones observações bemerkung
        bemerkungen 備考 备注 비고 примечание""",
}
# These decide only when the heading has nothing else: "Area" is a code, "Area 4" may be a fleet.
ALONE_WORDS = {
    Kind.ERROR: "std err sem sigma var ee rse pse",
    Kind.LIMIT: """lower upper low high lo hi lb ub min max minimum maximum inf sup inferior
        superior inférieur supérieur inférieure supérieure untere obere li ls ci ic bound borne""",
    Kind.QUOTA: "limit limite límite abc allocation",
    Kind.EFFORT: "sets trips hauls tows fished lances viajes marées viagens",
    Kind.GEAR: """hooks vessels boats anzuelos barcos embarcaciones hameçons navires anzóis haken
        釣針""",
    Kind.CATCH: """catch catches ct landings landing landed discards discard removals yield captura
        capturas capture captures desembarque desembarques desembarcos descartes prises
        débarquements rejets cattura catture fang fänge fangst anlandungen tangkapan 漁獲量 渔获量
        어획량 вылов улов""",
    Kind.SAMPLE: """n nobs nsamp samples sample size observations records stations muestras
        échantillons amostras""",
    Kind.BIOMASS: "bt biomass biomasa biomasse biomassa ssb tsb recruitment recruits 資源量",
    Kind.SHARE: "share proportion",
    Kind.OTHER: "lat lon latitude longitude depth length residual fbar",
    Kind.NOTES: "source sources fuente fonte quelle",
    Kind.PERIOD: """quarter qtr trimestre trim quartal month mes mois mês monat season seas
        temporada saison semester semestre week time timing date fecha datum decade period
        periodo période 月 四半期 季度 분기 квартал месяц""",
    Kind.STOCK: """stock stocks species spp especie especies espèce espèces espécie art taxon
        魚種 鱼种 系群 어종 вид""",
    Kind.UNIT: "unit units unidad unidades unité unidade einheit 単位 单位 단위",
    Kind.CODE: """id recid code código codigo area área zone zona region región subarea division
        gebiet fleet flota flotte frota gear arte engin flag country país pays series serie
        survey version 海区 海域 区域 漁法 コード 代码 코드 код район""",
    Kind.USE: "use used include included usar usado incluir utiliser inclure verwenden 使用",
}
ANYWHERE = {kind: _word_set(listed) for kind, listed in ANYWHERE_WORDS.items()}
ALONE = {kind: _word_set(listed) for kind, listed in ALONE_WORDS.items()}
# Words that may stand beside the `ALONE` words of a kind, as in "N hooks".
COMPANIONS = {
    Kind.CODE: {"rec", "record"},
    Kind.STOCK: ALONE[Kind.CODE],
    Kind.EFFORT: {"n"},
    Kind.GEAR: {"n"},
    Kind.SAMPLE: {"obs"},
}
# Units and small words, which change nothing.
FILLERS = _word_set(
    """t mt kg lbs tonnes tons ton toneladas tonnen thousand thousands million millions miles mil
    x s 000 1000 in en of de du des d the at sea no nr nb num number numbers número nombre name
    fishing pesca pêche mean ices fao log annual dead"""
)
LEVEL_WORDS = _word_set("2 5 10 025 80 90 95 97 975 limit límite")  # As in "Lower 95% limit".
# With one of these, a word for quota or effort describes a fleet or a rate: "Non-quota boats".
DESCRIBING = _word_set("non not over under outside without sin hors fora weighted adjusted")
PER = _word_set("per por par")
# These do not change the kind of a heading: "Agreed TAC" is still a quota.
QUALIFIERS = _word_set(
    """agreed total nominal national vessel kw year lbs ww standard standardised
    standardized estándar"""
)
TOTAL_WORDS = _word_set(
    """total totals tot ttl totale totales totaux totais totaal totalt subtotal subtotals sum suma
    somme soma summe gesamt insgesamt jumlah 合計 合计 総計 总计 總計
    小計 小计 計 합계 소계 всего итого"""
)
YEAR_WORDS = _word_set(" ".join(YEAR_NAMES))


@lru_cache(maxsize=4096)
def words(heading: str) -> frozenset[str]:
    """The words and numbers of a heading.

    >>> sorted(words("StdErr_Año2"))
    ['2', 'ano', 'err', 'std']
    """
    joined = re.sub(r"\b([^\W\d])\.([^\W\d])\b", r"\1\2", heading)  # As in S.E.
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", joined)
    return frozenset(re.findall(r"[^\W\d_]+|\d+", _plain(spaced)))


def letters(name: str) -> str:
    """A name with only its letters and digits, to find those that differ by a slip."""
    return re.sub(r"[\W_]", "", _plain(name))


def _has_word(heading: str, listed: frozenset[str]) -> bool:
    """Chinese, Japanese and Korean have no spaces, so their words are looked for within others."""
    own = words(heading)
    unspaced = [word for word in own if word[0] >= FIRST_CJK]
    return bool(own & listed) or any(
        len(known) > 1 and known[0] >= FIRST_CJK and known in word
        for word in unspaced
        for known in listed
    )


@lru_cache(maxsize=4096)
def kind_of(heading: str) -> Kind | None:
    """What a heading plainly stands for. None for the name of a fleet or survey, or if unsure.

    >>> [str(kind_of(own)) for own in ("Cuota (t)", "Area", "Area 4", "Hooks and lines")]
    ['a quota or advice', 'a code', 'None', 'None']
    """
    own = words(heading) - FILLERS
    # A rate such as "kg/1000 hooks" is neither of these.
    rates = (Kind.EFFORT, Kind.GEAR) if "/" in heading or own & PER else ()
    rest = own - LEVEL_WORDS - ALONE[Kind.CATCH] - ANYWHERE[Kind.INDEX]
    is_standardised = rest == {"std"} and own & ANYWHERE[Kind.INDEX]
    for kind in (Kind.ERROR, Kind.LIMIT):
        if _has_word(heading, ANYWHERE[kind]) or (
            rest and rest <= ALONE[kind] and not is_standardised
        ):
            return kind
    if own & ALONE[Kind.CATCH] and own & ALONE[Kind.QUOTA]:
        return Kind.QUOTA
    for kind, listed in ANYWHERE.items():
        describes = kind is not Kind.INDEX and own & DESCRIBING
        if _has_word(heading, listed) and not describes and kind not in rates:
            return kind
    for kind, listed in ALONE.items():
        if own & listed and own <= listed | COMPANIONS.get(kind, set()) and kind not in rates:
            return kind
    return Kind.SHARE if "%" in heading and not words(heading) & LEVEL_WORDS else None


def other_words(heading: str, kind: Kind) -> frozenset[str]:
    """The words of a heading beyond those for its kind: "JPN" in "JPN effort (days)"."""
    known = ANYWHERE.get(kind, frozenset()) | ALONE.get(kind, frozenset()) | ALONE[Kind.CATCH]
    rest = words(heading) - known - FILLERS - QUALIFIERS - PER - ALONE[Kind.GEAR]
    return frozenset(word for word in rest if word[0] < FIRST_CJK)


def is_purely(heading: str, *kinds: Kind) -> bool:
    """Whether a heading is of one of some kinds, and says nothing more."""
    kind = kind_of(heading)
    return kind is not None and kind in kinds and not other_words(heading, kind)


def hints_at_limit(heading: str) -> bool:
    """Whether a heading has any word for a limit, as "JPN lower", "L95" and "2.5%" have."""
    has_level = re.search(r"(?<!\d)(0?2[.,]?5|97[.,]?5|95|05)(?!\d)|\d ?%", heading)
    return bool(has_level or words(heading) & (ANYWHERE[Kind.LIMIT] | ALONE[Kind.LIMIT]))


def is_total(heading: str) -> bool:
    """Whether a heading has a word for a total, as in "Total LL"."""
    return _has_word(heading, TOTAL_WORDS)


def is_only_total(heading: str) -> bool:
    """Whether a heading says "total" and no more."""
    own = words(heading) - FILLERS - {"grand", "general", "sub"}
    return bool(own) and own <= TOTAL_WORDS | {"all"}


def may_be_total(heading: str) -> bool:
    """Whether a heading has a word for a total, or is just "All"."""
    return is_total(heading) or is_only_total(heading)


def is_unit(text: str) -> bool:
    """Whether a cell could stand in a row of units, as "(1000 t)" and "yyyy" could."""
    return words(text) <= FILLERS | YEAR_WORDS | {"mm", "dd", "n", "fish", "hooks", "per"}


def year_heading_rank(heading: str) -> int:
    """How much a heading suggests years: 3 for "YearC", 2 for "Season", 1 if blank, else 0."""
    clues = (words(heading) & YEAR_WORDS, kind_of(heading) is Kind.PERIOD, not heading)
    return max((3 - n for n, clue in enumerate(clues) if clue), default=0)
