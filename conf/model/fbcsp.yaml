# Filter-bank CSP, with filters of its own.
_target_: bcibench.models.FilterBankCSP
