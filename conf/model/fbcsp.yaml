# Filter-bank common spatial patterns (FBCSP). It does its own band-pass filtering.
_target_: bcibench.models.FilterBankCSP
