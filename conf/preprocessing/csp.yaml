# Filter by common spatial patterns (CSP), and keep the log-variance of each output.
csp:
  _target_: bcibench.preprocessing.CSP
