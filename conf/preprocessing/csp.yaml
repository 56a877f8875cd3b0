# Log-variance of common spatial patterns.
csp:
  _target_: bcibench.preprocessing.CSP
