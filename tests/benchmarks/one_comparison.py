"""Prints the CPU seconds of one comparison. It needs nothing but curekit, so any install can run it.

Usage: python one_comparison.py FILE.csv OPTIONS_AS_JSON
"""

import json
import sys
import time

import pandas as pd
from threadpoolctl import threadpool_limits

import curekit

if __name__ == "__main__":
    frame, options = pd.read_csv(sys.argv[1]), json.loads(sys.argv[2])
    with threadpool_limits(1):
        curekit.compare(frame, **options | {"models": ["weibull", "lognormal"]}, replicates=19, seed=1, jobs=1)
        began = time.process_time()
        curekit.compare(frame, **options, seed=1, jobs=1)
        print(time.process_time() - began)
