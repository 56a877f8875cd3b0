"""The functions, classes and constants of earlier releases that were renamed, or left their module.

The table is {old module: {old name: present path}}, relative to `bcibench`. A name that merely went along
with its module needs no row here; `moved_modules.py` covers it.
"""

MOVED_NAMES = {
    "commands.arguments": {
        "as_value": "config.overrides.as_value",
        "importable": "config.folders.importable",
        "key_of": "config.overrides.key_of",
        "output_folder": "workflows.output.output_folder",
        "parse_override": "config.overrides.parse_override",
        "quoted": "config.overrides.quoted",
    },
    "commands.audit": {
        "log": "workflows.audit.log",
        "main": "compat.commands.audit_main",
    },
    "commands.bench": {
        "BenchOptions": "workflows.bench.BenchOptions",
        "RuntimeName": "workflows.bench.RuntimeName",
        "log": "workflows.bench.log",
        "log_report": "workflows.bench.log_report",
        "main": "compat.commands.bench_main",
        "measure": "workflows.bench.measure",
    },
    "commands.calibrate": {
        "main": "compat.commands.calibrate_main",
    },
    "commands.compare": {
        "CompareOptions": "workflows.compare.CompareOptions",
        "main": "compat.commands.compare_main",
    },
    "commands.export": {
        "GraphOptions": "workflows.export.GraphOptions",
        "log": "workflows.export.log",
        "main": "compat.commands.export_main",
    },
    "commands.finetune": {
        "FinetuneOptions": "workflows.finetune.FinetuneOptions",
        "main": "compat.commands.finetune_main",
    },
    "commands.inspect": {
        "InspectOptions": "workflows.inspect.describing.InspectOptions",
        "main": "compat.commands.inspect_main",
    },
    "commands.job": {
        "warn": "workflows.output.warn",
        "where_to_look": "workflows.output.where_to_look",
    },
    "commands.live": {
        "LiveOptions": "workflows.live.LiveOptions",
        "decode": "workflows.live.decode",
        "log": "workflows.live.log",
        "main": "compat.commands.live_main",
    },
    "commands.main": {
        "COMMANDS": "commands.table.COMMANDS",
        "log": "utils.console.log",
        "log_to_console": "utils.console.log_to_console",
    },
    "commands.options": {
        "CommandOptions": "workflows.options.CommandOptions",
        "DecoderOptions": "workflows.options.DecoderOptions",
    },
    "commands.predict": {
        "PredictOptions": "workflows.predict.PredictOptions",
        "main": "compat.commands.predict_main",
    },
    "commands.reproduce": {
        "main": "compat.commands.reproduce_main",
    },
    "commands.rerun": {
        "main": "compat.commands.rerun_main",
    },
    "commands.run": {
        "main": "compat.commands.run_main",
    },
    "commands.sweeps.grid": {
        "run_grid": "compat.commands.run_grid",
    },
    "commands.sweeps.launching": {
        "hydra_overrides": "compat.commands.hydra_overrides",
    },
    "commands.sweeps.search": {
        "run_search": "compat.commands.run_search",
    },
    "commands.sweeps.search_report": {
        "describe_search": "compat.commands.describe_search",
        "write_winner": "config.stored.write_recipe",
    },
    "commands.sweeps.start": {
        "run_sweep": "compat.commands.run_sweep",
        "sweep": "compat.commands.sweep",
    },
    "commands.tables.accuracy": {
        "announce": "compat.commands.announce",
    },
    "commands.tables.jetson": {
        "Report": "workflows.tables.jetson.DeviceReport",
        "reproduce_on_device": "compat.commands.reproduce_on_device",
    },
    "commands.tables.planning": {
        "Planned": "workflows.tables.planning.PlannedCell",
    },
    "commands.tables.running": {
        "ReproduceOptions": "workflows.tables.request.ReproduceOptions",
        "publish": "compat.commands.publish",
        "reproduce": "compat.commands.reproduce",
    },
    "commands.ui": {
        "UiOptions": "workflows.ui.UiOptions",
        "main": "compat.commands.ui_main",
    },
    "data.dataset": {
        "Source": "data.datasets.base.RecordingSource",
    },
    "data.readers": {
        "SUFFIXES": "data.readers.by_suffix.SUFFIXES",
        "companions": "data.readers.by_suffix.companions",
        "name_channels": "data.readers.by_suffix.name_channels",
        "read_recording": "data.readers.by_suffix.read_recording",
    },
    "data.readers.table": {
        "Table": "data.readers.table.DelimitedText",
    },
    "data.readers.xdf": {
        "Stream": "data.readers.xdf.XdfStream",
    },
    "decoder.decoder": {
        "Provenance": "decoder.provenance.Provenance",
    },
    "evaluation.metrics": {
        "accuracy_by": "metrics.scoring.accuracy_by",
        "chance_p_value": "metrics.chance.binomial_p_value",
        "confusion": "metrics.scoring.confusion_counts",
        "correct": "metrics.scoring.is_correct",
        "scores": "metrics.scoring.compute_all_scores",
        "verdicts": "metrics.verdicts.accuracy_warnings",
    },
    "evaluation.predictions": {
        "IDENTITY": "metrics.scoring.TRIAL_COLUMNS",
    },
    "evaluation.runner": {
        "Result": "evaluation.runner.Evaluation",
    },
    "garbage": {
        "collect": "utils.own_process.collect_garbage",
        "freeze_imports": "utils.own_process.claim_process",
    },
    "live.lsl": {
        "Stream": "live.lsl.LslStream",
    },
    "live.session": {
        "Tally": "live.session.SessionCounts",
    },
    "live.source": {
        "Source": "live.source.SignalSource",
    },
    "models.fast": {
        "Dropout": "models.fast.layers.Dropout",
        "convolve": "models.fast.spectral.convolve",
        "depthwise": "models.fast.spectral.depthwise",
        "fft_size": "models.fast.spectral.fft_size",
        "mean_pool": "models.fast.layers.mean_pool",
        "moving_mean": "models.fast.layers.moving_mean",
        "norm_elu": "models.fast.layers.norm_elu",
        "track": "models.fast.layers.track",
    },
    "models.network": {
        "Path": "models.fast.choice.ComputePath",
        "has_kernels": "models.fast.choice.has_kernels",
        "is_fast": "models.fast.choice.is_fast",
        "is_recorded": "models.fast.choice.is_recorded",
        "load_kernels": "models.fast.choice.load_kernels",
    },
    "preprocessing.steps": {
        "Stream": "preprocessing.steps.ChunkProcessor",
    },
    "reports.comparison_table": {
        "Table": "reports.comparison_table.ComparisonTable",
    },
    "reports.ranking": {
        "Contestant": "metrics.ranking.ScoredRun",
        "rank": "metrics.ranking.rank",
    },
    "tracking.lookup": {
        "Found": "workflows.decoder_lookup.LoadedDecoder",
    },
    "training.loop": {
        "Material": "training.loop.TrainingData",
    },
    "training.module": {
        "Classifier": "training.module.NetworkModule",
    },
}
