# Change every training batch at random: shift it in time, scale its amplitude, and zero some
# channels.
shift: 0.1
gain: 0.2
channel_dropout: 0.05
