# Common spatial patterns (CSP), then linear discriminant analysis (LDA). Use it with
# preprocessing=bandpass or filter_bank.
_target_: bcibench.models.CSPLDA
