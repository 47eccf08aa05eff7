from . import plots as plots
from . import problems as problems
from .comparison.compare import compare as compare
from .driver.least_squares import least_squares as least_squares
from .driver.minimize import minimize as minimize
from .driver.pareto import pareto as pareto
from .errors import CheckpointError as CheckpointError
from .errors import NoiseWarning as NoiseWarning
from .errors import ObjectiveError as ObjectiveError
from .fit import fit_minimum as fit_minimum
from .inference.options import Priors as Priors
from .integrations.scipy import scipy_method as scipy_method
from .optimizer import Optimizer as Optimizer
from .result import ParetoResult as ParetoResult
from .result import Result as Result
from .result import load as load
from .space import Choice as Choice
from .space import Parameter as Parameter

__version__: str
