"""The functions, classes and constants of earlier releases that were renamed, or left their module.

The table is {old module: {old name: present path}}, relative to `bcibench`. A name that merely went along
with its module needs no row here; `moved_modules.py` covers it.
"""

MOVED_NAMES = {
    "audit.controls": {
        "MEANINGS": "audit.controls.CONTROL_DESCRIPTIONS",
        "PRE_CUE": "audit.controls.PRE_CUE_WINDOW",
    },
    "audit.findings": {
        "Control": "audit.findings.ControlScore",
        "findings": "audit.findings.list_findings",
    },
    "audit.probes": {
        "accuracy_over_time": "audit.probes.compute_score_over_time",
        "reliance": "audit.probes.measure_electrode_reliance",
    },
    "cache": {
        "cache_root": "utils.cache.get_cache_root",
        "entry": "utils.cache.lock_entry",
    },
    "commands.arguments": {
        "as_value": "config.overrides.format_hydra_value",
        "importable": "config.user_folders.make_importable",
        "key_of": "config.overrides.get_override_key",
        "output_folder": "workflows.output.make_output_folder",
        "parse_override": "config.overrides.parse_override",
        "quoted": "config.overrides.quote_for_hydra",
    },
    "commands.audit": {
        "log": "workflows.audit.log",
        "main": "compat.commands.audit_main",
    },
    "commands.bench": {
        "BenchOptions": "workflows.bench.BenchOptions",
        "RuntimeName": "workflows.bench.RuntimeName",
        "log": "workflows.bench.log",
        "log_report": "workflows.bench.record_bench_report",
        "main": "compat.commands.bench_main",
        "measure": "workflows.bench.benchmark_decoder",
    },
    "commands.building": {
        "as_yaml": "config.building.format_yaml",
        "build": "config.building.build_part",
        "resolved": "config.building.fill_in_defaults",
    },
    "commands.calibrate": {
        "main": "compat.commands.calibrate_main",
    },
    "commands.compare": {
        "CompareOptions": "workflows.compare.CompareOptions",
        "main": "compat.commands.compare_main",
    },
    "commands.composition": {
        "GROUPS": "config.groups.GROUPS",
        "SECTIONS": "config.groups.SECTIONS",
        "TOP_LEVEL": "config.groups.TOP_LEVEL_OPTIONS",
        "choices": "config.groups.list_choices",
        "composed": "config.composition.compose_config",
        "normalised": "config.normalising.normalise_overrides",
        "plain": "config.composition.convert_to_plain_config",
        "search_path": "config.composition.make_search_path_overrides",
        "shipped": "config.groups.find_shipped_folder",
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
        "announce": "workflows.run.announce_plan",
        "run_config": "workflows.run.run_tracked_experiment",
        "warn": "workflows.output.warn",
        "where_to_look": "workflows.output.format_output_locations",
    },
    "commands.live": {
        "LiveOptions": "workflows.live.LiveOptions",
        "decode": "workflows.live.run_tracked_session",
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
        "default_of": "commands.options.format_default",
        "own_docs": "commands.options.read_option_docs",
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
        "sweeper_for": "workflows.sweeps.launching.open_sweeper",
    },
    "commands.sweeps.search": {
        "run_search": "compat.commands.run_search",
    },
    "commands.sweeps.search_report": {
        "describe_search": "compat.commands.describe_search",
        "write_search": "workflows.sweeps.search_report.write_search_results",
        "write_winner": "config.stored_configs.write_experiment_config",
    },
    "commands.sweeps.space": {
        "Space": "workflows.sweeps.space.SearchSpace",
    },
    "commands.sweeps.start": {
        "run_sweep": "compat.commands.run_sweep",
        "sweep": "compat.commands.sweep",
    },
    "commands.sweeps.task": {
        "Outcome": "workflows.sweeps.worker.JobOutcome",
        "task": "workflows.sweeps.worker.run_job",
    },
    "commands.sweeps.trial": {
        "prepare_trial": "workflows.sweeps.search_job.prepare_search_job",
    },
    "commands.tables.accuracy": {
        "announce": "compat.commands.announce",
    },
    "commands.tables.definition": {
        "table_files": "workflows.tables.definition.find_table_files",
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
    "data.assembly": {
        "About": "data.cached_trials.RecordingSummary",
        "assemble": "data.assembly.assemble_trials",
    },
    "data.channels": {
        "channel_key": "data.channels.make_channel_key",
        "guess_type": "data.channels.guess_channel_type",
        "in_region": "data.channels.select_in_region",
        "positions": "data.channels.locate_electrodes",
        "standard_name": "data.channels.standardise_name",
        "standard_names": "data.channels.standardise_names",
        "standard_sites": "data.channels.load_standard_sites",
    },
    "data.cutting": {
        "COLUMNS": "data.cutting.TRIAL_TABLE_COLUMNS",
        "Cut": "data.cutting.CutTrials",
        "GAP": "data.cutting.DROPPED_AT_GAP",
        "OUTSIDE": "data.cutting.DROPPED_OUTSIDE",
    },
    "data.dataset": {
        "Folder": "data.datasets.option_types.Folder",
        "Identifiers": "data.datasets.option_types.Identifiers",
        "Names": "data.datasets.option_types.Names",
        "OTHER": "data.datasets.base.MERGED_CLASS",
        "Source": "data.datasets.base.RecordingSource",
        "as_list": "data.datasets.option_types.wrap_in_list",
    },
    "data.download": {
        "sha256": "data.datasets.download.compute_sha256",
    },
    "data.events": {
        "classes_by_key": "data.events.invert_event_map",
        "event_key": "data.events.make_event_key",
        "event_name": "data.events.format_event_name",
        "labelled": "data.events.select_cues",
    },
    "data.loading": {
        "signal_steps": "data.loading.list_signal_steps",
    },
    "data.pattern": {
        "walk": "data.path_patterns.walk_files",
    },
    "data.physionet": {
        "published_checksums": "data.datasets.physionet.read_published_checksums",
    },
    "data.quality": {
        "UNITS": "data.units.VOLTS_PER_UNIT",
        "amplitude_problem": "data.quality.describe_amplitude_problem",
        "channel_warnings": "data.quality.list_channel_warnings",
        "eeg_amplitude": "data.quality.estimate_eeg_amplitude",
        "typical_amplitude": "data.quality.estimate_amplitude",
        "unit_scale": "data.units.parse_voltage_unit",
    },
    "data.readers": {
        "SUFFIXES": "data.readers.by_suffix.SUFFIXES",
        "companions": "data.readers.companion_files.find_companion_files",
        "name_channels": "data.readers.channel_naming.name_channels",
        "read_recording": "data.readers.by_suffix.read_recording",
    },
    "data.readers.bids": {
        "bids_entities": "data.readers.bids.parse_bids_entities",
        "sidecars": "data.readers.bids.find_sidecars",
    },
    "data.readers.clock": {
        "counter_breaks": "data.readers.clock.find_counter_breaks",
        "gap_warning": "data.readers.clock.describe_gaps",
    },
    "data.readers.dialects": {
        "header_number": "data.readers.text_dialects.find_header_number",
        "with_names": "data.readers.text_dialects.name_columns",
    },
    "data.readers.mne_formats": {
        "annotation_events": "data.readers.mne_objects.convert_annotations",
        "brainvision_files": "data.readers.mne_formats.find_brainvision_files",
        "column_events": "data.readers.triggers.find_column_events",
        "from_raw": "data.readers.mne_objects.convert_raw",
        "in_unit": "data.readers.mne_objects.apply_unit_option",
        "quietly": "data.readers.mne_objects.call_mne_reader",
        "with_marks": "data.readers.mne_objects.add_annotations",
    },
    "data.readers.options": {
        "beside": "data.readers.options.locate_companion_file",
    },
    "data.readers.table": {
        "Table": "data.readers.table.DelimitedText",
    },
    "data.readers.xdf": {
        "Stream": "data.readers.xdf.XdfStream",
    },
    "data.recording": {
        "identifier": "data.identifiers.normalise_identifier",
        "in_order": "data.identifiers.sort_identifiers",
        "natural_key": "data.identifiers.make_natural_sort_key",
    },
    "data.stored": {
        "seal": "data.cached_trials.write_meta",
    },
    "decoder.decoder": {
        "Provenance": "decoder.provenance.Provenance",
    },
    "decoder.graph": {
        "checked_graph": "decoder.onnx_graph.build_checked_graph",
        "trace": "decoder.onnx_graph.trace_graph",
    },
    "decoder.storage": {
        "FORMAT_VERSION": "decoder.manifest.FORMAT_VERSION",
        "MANIFEST": "decoder.manifest.MANIFEST_FILE",
        "Part": "decoder.rebuilding.StepType",
        "log": "utils.console.log",
        "save_decoder": "decoder.saving.save_decoder",
    },
    "deploy.bundle": {
        "Sample": "deploy.bundle.CheckSample",
        "TOLERANCE": "deploy.bundle.EXPORT_TOLERANCE",
        "noise_sample": "deploy.bundle.make_noise_sample",
        "sample_of": "deploy.bundle.make_trial_sample",
    },
    "deploy.cpu_graph": {
        "for_cpu": "deploy.cpu_graph.optimise_for_cpu",
    },
    "deploy.folding": {
        "Folded": "deploy.folding.FoldedDecoder",
    },
    "deploy.graphs": {
        "oldest_tensorrt": "deploy.graphs.find_oldest_tensorrt",
        "operators": "deploy.graphs.list_operators",
        "tensorrt_caveats": "deploy.graphs.list_tensorrt_caveats",
    },
    "deploy.half": {
        "half_graph": "deploy.half_precision.convert_to_fp16",
        "rescaled": "deploy.half_precision.rescale_for_fp16",
    },
    "deploy.held_out": {
        "held_out_trials": "deploy.held_out.load_held_out_trials",
    },
    "deploy.runtimes": {
        "all_openers": "deploy.runtimes.make_all_runtime_openers",
    },
    "digests": {
        "array_digest": "utils.digests.digest_array",
        "derived_seed": "utils.digests.derive_seed",
        "file_digest": "utils.digests.digest_file",
        "json_digest": "utils.digests.digest_json",
        "package_digest": "utils.digests.digest_bcibench_source",
        "plugin_digest": "utils.digests.digest_user_classes",
        "remembering_files": "utils.digests.remembering_file_digests",
    },
    "evaluation.experiment": {
        "code_version": "evaluation.code_digest.digest_experiment_code",
    },
    "evaluation.fold_result": {
        "as_numbers": "evaluation.fold_result.convert_numeric_subjects",
    },
    "evaluation.metrics": {
        "accuracy_by": "metrics.scoring.accuracy_by",
        "chance_p_value": "metrics.chance.binomial_p_value",
        "confusion": "metrics.scoring.confusion_counts",
        "correct": "metrics.scoring.is_correct",
        "scores": "metrics.scoring.compute_all_scores",
        "verdicts": "metrics.verdicts.accuracy_warnings",
    },
    "evaluation.observer": {
        "Observers": "evaluation.observer.ObserverGroup",
    },
    "evaluation.pool": {
        "start_server": "evaluation.parallel.pool.start_fork_server",
        "worker_context": "evaluation.parallel.pool.choose_worker_context",
    },
    "evaluation.predictions": {
        "IDENTITY": "metrics.scoring.TRIAL_COLUMNS",
        "prediction_rows": "evaluation.predictions.make_prediction_table",
        "winners": "evaluation.predictions.pick_predicted_classes",
    },
    "evaluation.runner": {
        "Result": "evaluation.runner.Evaluation",
    },
    "evaluation.statistics": {
        "Test": "metrics.statistics.PairedTestName",
        "accuracy_interval": "metrics.statistics.compute_accuracy_interval",
        "holm": "metrics.statistics.apply_holm_correction",
        "paired": "metrics.statistics.compare_paired_scores",
        "t_interval": "metrics.statistics.compute_t_interval",
    },
    "evaluation.workers": {
        "first_shares": "evaluation.parallel.workers.compute_pause_points",
    },
    "garbage": {
        "collect": "utils.own_process.collect_garbage",
        "freeze_imports": "utils.own_process.claim_process",
        "importing": "utils.own_process.speed_up_imports",
    },
    "live.engine": {
        "Output": "live.engine.WindowPrediction",
        "made_causal": "live.engine.make_causal",
    },
    "live.lsl": {
        "Publisher": "live.lsl.LslPublisher",
        "Stream": "live.lsl.LslStream",
    },
    "live.scoring": {
        "Trial": "live.scoring.CuedTrial",
        "task_trials": "live.scoring.make_task_trials",
    },
    "live.session": {
        "Tally": "live.session.SessionCounts",
    },
    "live.sinks": {
        "Bars": "live.sinks.TerminalBars",
        "Log": "live.sinks.PredictionLog",
    },
    "live.source": {
        "Source": "live.source.SignalSource",
    },
    "models._estimator": {
        "_Fitted": "models.estimator._FittedEstimatorState",
    },
    "models.classical": {
        "features": "models.classical.flatten_trials",
        "lda_state": "models.classical.fit_lda",
        "linear_probabilities": "models.classical.predict_linear_probabilities",
        "linear_state": "models.classical.fit_linear_classifier",
    },
    "models.convnets": {
        "_Shallow": "models.convnets._ShallowConvNetwork",
    },
    "models.eegtcnet": {
        "_Block": "models.eegtcnet._ResidualBlock",
        "_Network": "models.eegtcnet._EEGTCNetwork",
    },
    "models.fast": {
        "Dropout": "models.fast.layers.Dropout",
        "convolve": "models.fast.spectral.convolve",
        "depthwise": "models.fast.spectral.filter_depthwise",
        "fft_size": "models.fast.fourier.choose_fft_size",
        "mean_pool": "models.fast.layers.mean_pool",
        "moving_mean": "models.fast.layers.compute_moving_mean",
        "norm_elu": "models.fast.layers.apply_norm_and_elu",
        "track": "models.fast.layers.update_running_statistics",
    },
    "models.feedforward": {
        "SLOPE": "models.feedforward.LEAKY_RELU_SLOPE",
        "Stack": "models.feedforward.SequentialNetwork",
        "convolution": "models.feedforward.make_convolution_layers",
    },
    "models.kernels.eegnet": {
        "features": "models.fast.kernels.eegnet.compute_features",
    },
    "models.kernels.filtering": {
        "depthwise": "models.fast.kernels.filtering.filter_depthwise",
    },
    "models.kernels.jit": {
        "kernel": "models.fast.kernels.jit.compile_loop",
    },
    "models.kernels.pooling": {
        "norm_pool": "models.fast.kernels.pooling.normalise_and_pool",
    },
    "models.kernels.softsign": {
        "lstm": "models.fast.kernels.softsign.run_lstm",
    },
    "models.layers": {
        "fixed_conv": "models.layers.make_conv_from_weights",
        "norm_as_affine": "models.layers.convert_norm_to_affine",
        "same_padding": "models.layers.make_same_padding",
    },
    "models.moments": {
        "compact": "models.fast.moments.drop_repeated_moments",
        "normalise": "models.fast.moments.fold_batch_norm_in_numpy",
        "normalised": "models.fast.moments.fold_batch_norm",
        "window_moments": "models.fast.moments.compute_window_moments",
    },
    "models.network": {
        "Path": "models.fast.choice.ComputePath",
        "freeze": "models.freezing.freeze_first_layers",
        "has_kernels": "models.fast.choice.can_use_compiled_loops",
        "is_fast": "models.fast.choice.uses_fast_path",
        "is_recorded": "models.fast.choice.is_being_traced",
        "l2": "models.network.compute_l2_penalty",
        "load_kernels": "models.fast.choice.load_compiled_loops",
        "logits_of": "models.network.predict_logits",
        "set_training": "models.freezing.set_training_mode",
    },
    "models.recurrent": {
        "Recurrent": "models.recurrent.RecurrentModel",
        "_Layers": "models.recurrent._RecurrentLayers",
    },
    "models.spectral": {
        "convolve_images_pays": "models.fast.spectral.is_convolve_images_faster",
        "convolve_pays": "models.fast.spectral.is_convolve_faster",
        "depthwise": "models.fast.spectral.filter_depthwise",
        "fft_size": "models.fast.fourier.choose_fft_size",
    },
    "models.spectrogram": {
        "_Network": "models.spectrogram._SpectrogramNetwork",
        "_SameConvolution": "models.spectrogram._SamePaddedConvolution",
    },
    "models.written_out": {
        "Backward": "models.fast.numpy_steps.BackwardPass",
        "array": "models.fast.numpy_steps.to_array",
        "differentiable": "models.fast.numpy_steps.run_numpy_step",
    },
    "preprocessing.filters": {
        "butterworth": "preprocessing.filters.design_butterworth",
        "iir_stream": "preprocessing.filters.start_iir_filter",
    },
    "preprocessing.pipeline": {
        "layouts": "preprocessing.pipeline.list_layouts",
        "start_chain": "preprocessing.pipeline.start_signal_steps",
    },
    "preprocessing.scaling": {
        "channel_moments": "preprocessing.scaling.compute_channel_mean_and_std",
    },
    "preprocessing.spatial": {
        "covariances": "preprocessing.spatial.compute_covariances",
        "csp_filters": "preprocessing.spatial.fit_csp_filters",
        "inverse_root": "preprocessing.spatial.compute_inverse_square_root",
        "log_variance": "preprocessing.spatial.compute_log_variance",
    },
    "preprocessing.steps": {
        "Stream": "preprocessing.steps.ChunkProcessor",
    },
    "processes": {
        "exit_with": "utils.processes.exit_with_parent",
        "exiting_with": "utils.processes.exiting_with_parent",
        "usable_cores": "utils.processes.count_usable_cores",
    },
    "protocols.across": {
        "hold_out": "protocols.across.hold_out_subjects",
    },
    "protocols.base": {
        "groups": "protocols.base.iterate_subjects_or_pool",
        "last_part": "protocols.base.select_last_trials",
        "random_parts": "protocols.base.split_at_random",
        "require": "protocols.base.require_values",
        "rows_of": "protocols.base.select_rows",
        "without": "protocols.base.remove_rows",
    },
    "protocols.folds": {
        "validation_part": "protocols.folds.choose_validation_rows",
        "with_validation": "protocols.folds.add_validation_trials",
    },
    "protocols.guard": {
        "check": "protocols.guard.check_fold",
        "overlapping": "protocols.guard.find_overlapping",
        "purge": "protocols.guard.purge_overlaps",
    },
    "protocols.nested": {
        "identities": "protocols.nested.identify_rows",
    },
    "protocols.within": {
        "transfer": "protocols.within.make_transfer_fold",
    },
    "reports.comparison_table": {
        "Entry": "reports.comparison_table.ComparisonEntry",
        "Table": "reports.comparison_table.ComparisonTable",
    },
    "reports.figures": {
        "figure": "reports.figures.open_figure",
        "log_axis": "reports.figures.make_axis_logarithmic",
    },
    "reports.live_plots": {
        "draw_curves": "reports.live_plots.draw_class_probabilities",
    },
    "reports.ranking": {
        "Contestant": "metrics.ranking.ScoredRun",
        "rank": "metrics.ranking.rank_runs",
        "ranking_tables": "reports.ranking.build_ranking_tables",
    },
    "reports.run_report": {
        "RUN_LINK": "reports.run_report.RUN_LINK_FILE",
    },
    "reports.tables": {
        "latex_table": "reports.tables.format_latex_table",
        "latex_text": "reports.tables.escape_latex",
        "markdown_table": "reports.tables.format_markdown_table",
        "markdown_text": "reports.tables.escape_markdown",
        "percent": "reports.tables.format_percent",
        "plain_table": "reports.tables.format_plain_table",
    },
    "search.study": {
        "n_finished": "search.study.count_finished_trials",
        "next_trials": "search.study.ask_for_trials",
        "storage_url": "search.study.resolve_storage_url",
        "trial_numbered": "search.study.get_running_trial",
    },
    "tracking.environment": {
        "environment_tags": "tracking.environment.collect_environment_tags",
    },
    "tracking.experiments": {
        "evaluate_into": "workflows.tracked_evaluation.evaluate_and_record",
        "run_name": "workflows.tracked_evaluation.make_plan_title",
    },
    "tracking.lookup": {
        "Found": "workflows.decoder_lookup.LoadedDecoder",
    },
    "tracking.results": {
        "find_results": "workflows.scored_runs.load_scored_runs",
    },
    "tracking.runs": {
        "tracked": "tracking.runs.start_tracked_run",
        "tracked_beside": "tracking.runs.start_run_under_training",
    },
    "tracking.store": {
        "database_file": "tracking.store.get_database_file",
        "tracking_uri": "tracking.store.get_tracking_uri",
        "without_password": "tracking.store.hide_password",
    },
    "training.batches": {
        "batch_edges": "training.batches.compute_batch_ends",
    },
    "training.devices": {
        "computing": "training.devices.configure_computation",
        "keeping_memory": "training.devices.keep_freed_memory",
    },
    "training.loop": {
        "Material": "training.loop.TrainingData",
    },
    "training.module": {
        "Classifier": "training.module.NetworkModule",
        "make_optimizer": "training.optimizers.make_optimizer",
    },
    "training.progress": {
        "Pause": "training.progress.PauseTraining",
        "Record": "training.progress.EpochRecord",
    },
}
