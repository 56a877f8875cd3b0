# Executed and imagined movements, including those of an imagined third arm (Salas 2019, doi
# 10.17632/z8y3tctjc6.3), as XDF files. Download them yourself, and give their folder as dataset.root.
# Also give a dataset.pattern that picks the files of one condition, and shows where {subject} stands
# in their paths.
defaults: [files, _self_]
events:
  exec_left: exec_left
  exec_right: exec_right
  img_left: img_left
  img_right: img_right
  imag_third: imag_third
