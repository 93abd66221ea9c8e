"""Messages name Python arguments; on the command line the same remedies are flags."""

import re

_ARGUMENTS = (
    "t_r|time_axis|high_pass|low_pass|run_lengths|source_order|n_components|fd_threshold|n_jobs"
)
_PHRASES = {
    "set high_pass and low_pass to None": "use --no-filter",
    "with variable": "with --variable",
    "Set variable": "Set --variable",
    "Give atlas": "Give --atlas",
    "Pass it as confounds": "Pass it with --confounds",
    "Pass it as labels": "Pass it with --labels",
    "give outliers": "give --outliers",
    "with sample_mask": "with --outliers",
    "fix the order": "fix --order",
    "fcstats.calibrate": "fcstats calibrate",
    "groups with": "--groups with",
}


def as_flags(message: str) -> str:
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return re.sub(
        rf"(?<![^\s(])({_ARGUMENTS}|order(?==)|trim(?==))(?:=|(?=[\s,)]|\.?$|\. ))",
        lambda match: "--" + match[1].replace("_", "-") + " " * match[0].endswith("="),
        message,
    )
