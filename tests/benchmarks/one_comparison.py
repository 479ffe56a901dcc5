"""Prints the CPU seconds and the peak MB of one comparison. It needs nothing but curekit, so any install can run it.

Usage: python one_comparison.py FILE.csv OPTIONS_AS_JSON
"""

import json
import re
import sys
import time
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import curekit

if __name__ == "__main__":
    frame, options = pd.read_csv(sys.argv[1]), json.loads(sys.argv[2])
    # Version 0.2 does not search beyond a rejected set, and has no such option.
    usual = ({} if curekit.__version__ < "0.3" else {"wider": "none"}) | {"seed": 1, "jobs": 1}
    with threadpool_limits(1):
        # This makes the imports, which are not timed.
        curekit.compare(example="gbsg", models="weibull,lognormal", latency="grade", replicates=19, **usual)
        began = time.process_time()
        curekit.compare(frame, **usual | options)
    print(
        time.process_time() - began, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    )
