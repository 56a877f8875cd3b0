# The public names of `bcibench.models`. Each is imported when it is first used.

from .base import ClassicalModel, Model, NetworkModel
from .braindecode_models import Braindecode
from .classical import KNN, LDA, SMLR, SVM
from .convnets import DeepConvNet, ShallowConvNet
from .covariance import CSPLDA, FilterBankCSP, TangentSpace
from .eegnet import EEGNet
from .eegtcnet import EEGTCNet
from .estimator import Estimator
from .evoked import XdawnTangentSpace
from .feedforward import CNN1D, MLP, FullyConvolutional
from .network import Network
from .recurrent import LSTM, LSTMCNN
from .spectrogram import SpectrogramCNN
from .ssvep import CCA, FilterBankCCA, FilterBankTangentSpace

__all__ = [
    "CCA",
    "CNN1D",
    "CSPLDA",
    "KNN",
    "LDA",
    "LSTM",
    "LSTMCNN",
    "MLP",
    "SMLR",
    "SVM",
    "Braindecode",
    "ClassicalModel",
    "DeepConvNet",
    "EEGNet",
    "EEGTCNet",
    "Estimator",
    "FilterBankCCA",
    "FilterBankCSP",
    "FilterBankTangentSpace",
    "FullyConvolutional",
    "Model",
    "Network",
    "NetworkModel",
    "ShallowConvNet",
    "SpectrogramCNN",
    "TangentSpace",
    "XdawnTangentSpace",
]
