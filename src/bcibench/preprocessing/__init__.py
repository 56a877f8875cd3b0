"""The preprocessing steps that `preprocessing=` can name, and the code that runs them in order.

There are two kinds of step. A signal step, such as a filter, works on the continuous recording before it
is cut into trials. A trial step, such as z-scoring or common spatial patterns (CSP), works on the cut trials,
and is fitted only on the training trials. A few trial steps, such as `align`, also adapt to the unlabelled
trials of each session, even a tested one.

Start with `steps.py`, which defines both kinds and shows how to write a step of your own. `pipeline.py`
runs a list of steps, and `crops.py` gathers the trials, or pieces of them, that a model is given. The
other files hold the built-in steps.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
