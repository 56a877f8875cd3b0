# Several data sets as one. dataset=[a,b] chooses this, and dataset.a.OPTION reaches one of them.
_target_: bcibench.data.Combined
