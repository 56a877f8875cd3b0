"""The works that a methods paragraph may cite, by the words with which it cites them."""

REFERENCES = {
    "Ang et al. 2008": (
        "Filter bank common spatial pattern (FBCSP) in brain-computer interface. IEEE International Joint "
        "Conference on Neural Networks."
    ),
    "Barachant and Congedo 2014": "A plug and play P300 BCI using information geometry. arXiv:1409.0107.",
    "Barachant et al. 2012": (
        "Multiclass brain-computer interface classification by Riemannian geometry. IEEE Transactions on "
        "Biomedical Engineering, 59."
    ),
    "Chen et al. 2015": (
        "Filter bank canonical correlation analysis for implementing a high-speed SSVEP-based "
        "brain-computer interface. Journal of Neural Engineering, 12(4), 046008."
    ),
    "Cortes and Vapnik 1995": "Support-vector networks. Machine Learning, 20.",
    "Cover and Hart 1967": (
        "Nearest neighbor pattern classification. IEEE Transactions on Information Theory, 13."
    ),
    "Demšar 2006": (
        "Statistical comparisons of classifiers over multiple data sets. Journal of Machine Learning "
        "Research, 7, 1-30."
    ),
    "Goldberger et al. 2000": (
        "PhysioBank, PhysioToolkit, and PhysioNet: components of a new research resource for complex "
        "physiologic signals. Circulation, 101(23)."
    ),
    "He and Wu 2020": (
        "Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach. IEEE "
        "Transactions on Biomedical Engineering, 67(2), 399-410."
    ),
    "Hochreiter and Schmidhuber 1997": "Long short-term memory. Neural Computation, 9(8).",
    "Holm 1979": (
        "A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics, "
        "6(2), 65-70."
    ),
    "Hyvärinen 1999": (
        "Fast and robust fixed-point algorithms for independent component analysis. IEEE Transactions on "
        "Neural Networks, 10(3), 626-634."
    ),
    "Ingolfsson et al. 2020": (
        "EEG-TCNet: an accurate temporal convolutional network for embedded motor-imagery brain-machine "
        "interfaces. IEEE International Conference on Systems, Man, and Cybernetics, 2958-2965."
    ),
    "Jayaram and Barachant 2018": (
        "MOABB: trustworthy algorithm benchmarking for BCIs. Journal of Neural Engineering, 15(6), 066011."
    ),
    "Jung et al. 2000": (
        "Removing electroencephalographic artifacts by blind source separation. Psychophysiology, 37(2), "
        "163-178."
    ),
    "Kalunga et al. 2016": "Online SSVEP-based BCI using Riemannian geometry. Neurocomputing, 191, 55-68.",
    "Krishnapuram et al. 2005": (
        "Sparse multinomial logistic regression: fast algorithms and generalization bounds. IEEE "
        "Transactions on Pattern Analysis and Machine Intelligence, 27(6), 957-968."
    ),
    "Lawhern et al. 2018": (
        "EEGNet: a compact convolutional neural network for EEG-based brain-computer interfaces. Journal "
        "of Neural Engineering, 15(5), 056013."
    ),
    "Lin et al. 2006": (
        "Frequency recognition based on canonical correlation analysis for SSVEP-based BCIs. IEEE "
        "Transactions on Biomedical Engineering, 53(12), 2610-2614."
    ),
    "Lotte 2015": (
        "Signal processing approaches to minimize or suppress calibration time in oscillatory "
        "activity-based brain-computer interfaces. Proceedings of the IEEE, 103(6), 871-890."
    ),
    "Perrin et al. 1989": (
        "Spherical splines for scalp potential and current density mapping. Electroencephalography and "
        "Clinical Neurophysiology, 72(2), 184-187."
    ),
    "Ramoser et al. 2000": (
        "Optimal spatial filtering of single trial EEG during imagined hand movement. IEEE Transactions "
        "on Rehabilitation Engineering, 8(4), 441-446."
    ),
    "Rivet et al. 2009": (
        "xDAWN algorithm to enhance evoked potentials: application to brain-computer interface. IEEE "
        "Transactions on Biomedical Engineering, 56(8), 2035-2043."
    ),
    "Schalk et al. 2004": (
        "BCI2000: a general-purpose brain-computer interface (BCI) system. IEEE Transactions on "
        "Biomedical Engineering, 51(6), 1034-1043."
    ),
    "Schirrmeister et al. 2017": (
        "Deep learning with convolutional neural networks for EEG decoding and visualization. Human Brain "
        "Mapping, 38(11), 5391-5420."
    ),
    "Schlögl et al. 2007": (
        "A fully automated correction method of EOG artifacts in EEG recordings. Clinical "
        "Neurophysiology, 118(1), 98-104."
    ),
    "Stouffer et al. 1949": (
        "The American Soldier, volume 1: Adjustment during Army Life. Princeton University Press."
    ),
    "Wilcoxon 1945": "Individual comparisons by ranking methods. Biometrics Bulletin, 1(6), 80-83.",
    "Zhang et al. 2018": (
        "mixup: beyond empirical risk minimization. International Conference on Learning Representations."
    ),
}


def list_references(text: str) -> list[str]:
    """List the works that a text cites, in alphabetical order."""
    return [f"{citation}. {details}" for citation, details in REFERENCES.items() if citation in text]
