import os

# pytest's workers inherit this. Their BLAS threads would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
