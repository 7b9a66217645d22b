import os

# As in the daemon. Otherwise each worker's BLAS threads spin on the cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
