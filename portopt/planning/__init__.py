"""Plans over many periods: which mix and which spending, at each date and wealth?"""

from portopt.planning.api import Plan as Plan, plan as plan
from portopt.planning.objectives import LeastRuin as LeastRuin, MeanCVaR as MeanCVaR, ReachGoal as ReachGoal
