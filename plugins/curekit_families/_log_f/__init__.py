"""The standardised log-F law, behind the generalised F, generalised gamma and gamma families.

W = log(F)/delta, where F has 2a and 2b degrees of freedom. Incomplete beta and gamma functions of a and b
underflow in the tails, and turn slow and noisy as a or b grows, which is where fits go (q → 0, p → 0).
So every formula here is written in 1/a and 1/b, and holds at 0.
"""

from curekit_families._log_f.family import LogFFamily
from curekit_families._log_f.law import LogF

__all__ = ["LogF", "LogFFamily"]
