"""The vocabulary of column names, and a tokeniser that splits a name into its words."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ...data.tables.numerals import tidy


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Which samples a number is about.
TESTED, VALIDATED, UNSTAGED, TRAINING = range(4)
TRAIN = _words("train training tr trn")
TEST = _words("test testing tst te holdout heldout")
VALIDATION = _words("val valid validation cv dev eval evaluation oof oob")
STAGES = (TRAIN, TEST, VALIDATION)

# Sizes.
COUNT = _words("n num nb no nr number count amount")
SIZE = _words("size sizes sz budget")
SAMPLES = _words("sample samples example examples row rows instance instances observations obs points")
THINGS = _words(
    "labels label images imgs records items cases sentences documents docs patients subjects pairs tokens "
    "trajectories demos demonstrations molecules structures annotations data dataset subset"
)
LABELLED = _words("labeled labelled annotated")
PERCENT = _words("percent percentage pct perc")
FRACTION = _words("fraction fractions frac")
SHARE = PERCENT | FRACTION | _words("ratio proportion prop portion share")
PER_CLASS = _words("perclass shot shots kshot")
MULTIPLES = {"thousand": 10**3, "thousands": 10**3, "million": 10**6, "millions": 10**6}
# Data that are measured, not counted, by the word for their unit.
AMOUNTS = {
    **dict.fromkeys(_words("hour hours hr hrs"), "hours"),
    **dict.fromkeys(_words("minute minutes mins"), "minutes"),
    **dict.fromkeys(_words("second seconds sec secs"), "seconds"),
    **{unit: unit for unit in ("days", "weeks", "months", "years", "km")},
    **{unit.lower(): unit for unit in ("MB", "GB", "TB")},
}
COMPUTE = _words(
    "time runtime elapsed latency wall cpu gpu fit mem memory epoch epochs step steps iter iters"
)
# With one of these, a count is of some of the samples only, or on another scale.
PARTIAL = _words(
    "pos positive positives neg negative negatives minority majority unlabeled unlabelled per id name "
    "log log2 log10"
)
SETTINGS = _words(
    "batch updates epoch epochs step steps iter iters episode episodes round rounds feature features param "
    "params parameters class classes model hidden layer layers depth width dim dims embedding vocab window "
    "kernel patch image img input output file estimators trees neighbors neighbours components clusters jobs "
    "workers threads gpus seeds folds runs repeats reps trials splits lr dropout noise mask memory mem mb gb "
    "bits bytes effect grid buffer missing dropped removed correct wrong"
)

# Scores. The first metric that a table has is the one fitted.
_SECONDARY = {
    "iou": _words("iou miou jaccard"),
    "matthews_corrcoef": _words("mcc matthews"),
    "kappa": _words("kappa"),
    "precision": _words("precision"),
    "recall": _words("recall sensitivity"),
    "specificity": _words("specificity"),
    "correlation": _words("spearman pearson rho correlation corr"),
    "explained_variance": _words("explainedvariance"),
    "success_rate": _words("success"),
    **{name: _words(name) for name in ("bleu", "rouge", "ndcg", "mrr", "f2")},
    "score": _words("top1 top5 f05"),
}
METRIC_WORDS = {
    "error": _words("error errors err wer cer eer misclassification"),
    "accuracy": _words("accuracy accuracies acc accs bacc"),
    "map": _words("map"),
    "f1": _words("f1 dice dsc"),
    "auc": _words("auc auroc aucroc auprc aupr aucpr roc ap"),
    "rmse": _words("rmse nrmse rmsle rmsd"),
    "mae": _words("mae"),
    "mse": _words("mse nmse"),
    "r2": _words("r2 q2"),
    **_SECONDARY,
    "loss": _words("loss losses logloss nll brier kl perplexity ppl mape smape"),
}
SECONDARY_METRICS = frozenset(_SECONDARY)  # chosen only where a table has no other score that is best at 1
# A word that makes one of those a more specific metric.
_SPECIFIC = {
    **dict.fromkeys([("accuracy", word) for word in ("balanced", "bal", "bacc")], "balanced_accuracy"),
    **dict.fromkeys([("auc", word) for word in ("pr", "ap", "auprc", "aupr", "aucpr")], "average_precision"),
    **dict.fromkeys([("accuracy", "top5"), ("score", "top5")], "top_k_accuracy"),
    ("score", "top1"): "accuracy",
}
SCORE = _words("score scores performance metric")
MEAN = _words("mean means avg average value values result")
# Kinds of one metric, the usual ones first.
VARIANTS = (
    *("top1", "macro", "roc", "50", "final", "overall", "best", "last", "weighted", "micro", "balanced"),
    *("bal", "median", "pr", "ap", "auprc", "aupr", "aucpr", "95", "top5"),
)
SPREAD = _words(
    "std stds stdev stddev stderr sd se sem var variance sigma deviation ci lo hi low high lower upper "
    "min max iqr spread range margin quantile gap lift diff delta gain drop improvement pvalue rank"
)
TIME = _words(
    "time times runtime duration elapsed latency speed throughput s ms sec secs seconds minutes mins hours"
)

# What tells rows apart.
REPEAT = _words("seed fold rep repeat repetition replicate run trial iteration draw resample bootstrap split")
CURVE = _words("task tasks dataset model curve method algorithm algo classifier estimator arch architecture")
RECORD_KEEPING = _words(
    "state status note notes comment comments remark remarks user created updated date timestamp device host "
    "threads path dir checkpoint commit hash uuid url best selected chosen"
)
FILLER = _words(
    "of the in on set used seen abs actual total id name rate classification neg negative complement"
)

_KNOWN = frozenset(VARIANTS).union(
    *(TRAIN, TEST, VALIDATION, COUNT, SIZE, SAMPLES, THINGS, LABELLED, SHARE, PER_CLASS, SETTINGS, SCORE),
    *(MEAN, SPREAD, TIME, REPEAT, CURVE, RECORD_KEEPING, FILLER, *METRIC_WORDS.values()),
)
_SIGNS = str.maketrans({"%": " percent ", "#": " n ", "²": "2", "₁": "1", "±": " std ", "\u0394": " delta "})
_PHRASES = {
    r"root mean squared? error": "rmse",
    r"(mean )?squared? error": "mse",
    r"mean absolute percent(age)? error": "mape",
    r"(mean )?abs(olute)? error": "mae",
    r"mean (average|avg) precision": "map",
    r"(average|avg) precision": "ap",
    r"standard (error|deviation|dev)|error bars?|[pq] ?(0?5|10|25|75|90|95)|ci\d+": "std",
    r"r (2|squared?)|rsq(uared)?": "r2",
    r"f ?(1|score|measure)": "f1",
    r"top 1": "top1",
    r"top 5": "top5",
    r"cross ?val(idat\w+)?|out of (fold|bag|sample)": "cv",
    r"explained var(iance)?": "explainedvariance",
    r"cross entropy": "loss",
    r"(held|hold) out": "test",
    r"in sample": "train",
    r"random state": "seed",
    r"learning rate": "lr",
    r"^(params?|hparams|config)(?= )": "",  # as trackers head their settings
    r"p (value|val)": "pvalue",
    r"^(1|one minus)(?= \D)": "complement",
    r"per (class|label|category|intent|species)": "perclass",
}
_PHRASE_PATTERNS = [(re.compile(rf"\b(?:{phrase})\b"), word) for phrase, word in _PHRASES.items()]
_LONGEST_NAME = 200
_LONGEST_COMPOUND = 30


@dataclass(frozen=True)
class Name:
    """A column's name, split into normalised words.

    >>> name_of("Test macroF1 (%)").words, name_of("ntrain").words, name_of("Mean squared error").words
    (('test', 'macro', 'f1', 'percent'), ('n', 'train'), ('mse',))
    """

    words: tuple[str, ...]

    def has(self, *kinds: frozenset[str]) -> bool:
        return any(not kind.isdisjoint(self.words) for kind in kinds)

    def besides(self, *kinds: frozenset[str]) -> tuple[str, ...]:
        return tuple(word for word in self.words if not any(word in kind for kind in (FILLER, *kinds)))

    @property
    def stage(self) -> int:
        """Which samples the name is about. If it names several kinds, test comes before validation."""
        stages = {TESTED: TEST, VALIDATED: VALIDATION, TRAINING: TRAIN}
        return next((stage for stage, words in stages.items() if self.has(words)), UNSTAGED)

    @property
    def metric(self) -> str | None:
        """A key of `METRIC_WORDS`. `mse_loss` is an MSE, but `dice_loss` is a loss."""
        found = [metric for metric, words in METRIC_WORDS.items() if self.has(words)]
        if "loss" in found and not {"mae", "rmse", "mse"} & set(found):
            return "loss"
        closer = [metric for metric in found if metric not in ("error", *SECONDARY_METRICS)]
        return next(iter(closer or found), None)

    @property
    def specific_metric(self) -> str | None:
        """A key of `metrics.METRICS`. `balanced_acc` is chosen as an accuracy, but is not shown as one."""
        keys = ((self.metric or "", word) for word in self.words)
        return next((_SPECIFIC[key] for key in keys if key in _SPECIFIC), self.metric)


@lru_cache(maxsize=4096)
def name_of(text: str) -> Name:
    chunks = re.findall(r"[^\W_]+", tidy(text[:_LONGEST_NAME]).translate(_SIGNS))
    spaced = " ".join(word for chunk in chunks for word in _split(chunk))
    for pattern, word in _PHRASE_PATTERNS:
        spaced = pattern.sub(word, spaced)
    return Name(tuple(spaced.split()))


def _split(chunk: str) -> tuple[str, ...]:
    parts = re.split(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", chunk)
    whole = _segment(chunk.casefold()) if len(chunk) <= _LONGEST_COMPOUND else ()
    if whole or len(parts) == 1:
        return whole or (chunk.casefold(),)
    return tuple(word for part in parts for word in _split(part))


@lru_cache(maxsize=4096)
def _segment(text: str) -> tuple[str, ...]:
    """Split text without spaces into known words, if possible. Most short words are too common to count."""
    if text in _KNOWN or text.isdigit():
        return (text,)
    for cut in range(len(text) - 1, 0, -1):
        head, tail = text[:cut], text[cut:]
        is_word = head in _KNOWN and (cut > 2 or head in ("n", "of", "f1", "r2", "cv"))
        if is_word and (len(tail) > 2 or tail.isdigit() or tail in ("f1", "r2")) and (rest := _segment(tail)):
            return (head, *rest)
    return ()
