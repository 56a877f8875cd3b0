"""Show what a trained decoder has learnt: where, at which frequency, and when.

usage: bcibench explain decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training.
Nothing is trained. Each fold's decoder is examined on its held-out trials, and explain.html shows:

  what it relies on           the loss when an electrode, region, band or stretch of time is replaced
  what the data shows         each class's evoked response and ERD/ERS, without the decoder's preprocessing
  what its filters stand for  their activation patterns, and the frequency response of learnt temporal filters
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.explain import ExplainOptions, explain
from bcibench.workflows.options import DecoderOptions

OPTIONS = ExplainOptions


def execute(arguments: Arguments) -> Result:
    """Explain the decoders that `decoder=` names. --config-dir supplies any classes of the user's."""
    options = parse_options(ExplainOptions, arguments)

    def load_fold(fold: int | None) -> LoadedDecoder:
        return DecoderOptions(decoder=options.decoder, fold=fold, model=options.model).find(
            arguments.config_dirs
        )

    return explain(options, load_fold, arguments.config_dirs)
