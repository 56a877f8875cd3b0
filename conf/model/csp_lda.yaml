# CSP and LDA; use with preprocessing=bandpass or filter_bank.
_target_: bcibench.models.CSPLDA
