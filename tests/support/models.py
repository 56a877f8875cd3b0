"""Every model as it is shipped, with preprocessing that suits it. braindecode's are tested apart."""

from bcibench.config.building import build_model, build_steps
from bcibench.config.composition import compose_config
from bcibench.config.groups import list_choices

FLICKER = ["cca", "fbcca", "ssvep_tangent"]  # they need frequencies, and have tests of their own
VARIANTS = {
    **{name: [f"model={name}"] for name in list_choices("model") if name not in [*FLICKER, "braindecode"]},
    "shallow_cropped": ["model=shallow_convnet", "model.cropped=true", "model.crop_steps=2"],
    "deep_cropped": ["model=deep_convnet", "model.cropped=true", "model.crop_steps=1"],
    "lstm_tanh": ["model=lstm", "model.cell=tanh"],
    "lstm_gru": ["model=lstm", "model.cell=gru"],
}
CLASSICAL = ["csp_lda", "fbcsp", "knn", "lda", "riemann", "smlr", "svm", "tangent_space", "xdawn"]
NEURAL = [name for name in VARIANTS if name not in CLASSICAL]


def configured(name):
    """The model, its steps, and samples per trial."""
    stft = ["preprocessing=[zscore,stft]", "preprocessing.stft.n_fft=32"] * name.startswith("spectrogram")
    config = compose_config([*VARIANTS[name], *(stft or ["preprocessing=zscore"])])
    length = 450 if name.startswith("deep") else 128
    return build_model(config["model"]), build_steps(config), length
