"""From a headset to feedback, in one local web page."""
