# The public names. `__init__.py` loads each one when it is first used.
from .base.errors import InputError as InputError
from .base.errors import QuadlinError as QuadlinError
from .base.errors import SolverError as SolverError
from .checker.api import check as check
from .formats import read as read
from .formats.solution import read_solution as read_solution
from .linearization.aggregation import aggregate as aggregate
from .linearization.build import linearize as linearize
from .linearization.catalog import formulations as formulations
from .linearization.formulation import Formulation as Formulation
from .linearization.relaxation import relax as relax
from .linearization.verification import verify as verify
from .model.linear import LinearModel as LinearModel
from .model.problem import Problem as Problem
from .model.result import Progress as Progress
from .model.result import Result as Result
from .model.result import Status as Status
from .modeling.constructors import from_dimod as from_dimod
from .modeling.constructors import from_ising as from_ising
from .modeling.constructors import from_networkx as from_networkx
from .modeling.constructors import from_pandas as from_pandas
from .modeling.constructors import from_polynomial as from_polynomial
from .modeling.mixed import MixedProblem as MixedProblem
from .qubo.api import to_qubo as to_qubo
from .reductions.api import presolve as presolve
from .solving.api import solve as solve
from .solving.conflict import explain_infeasibility as explain_infeasibility
from .solving.kbest.api import best_solutions as best_solutions
from .solving.kbest.solutions import Solutions as Solutions
from .solving.root_bound import semidefinite_bound as semidefinite_bound
from .study.comparison import compare as compare
from .study.generators import generate as generate
from .study.reporting import report as report
from .study.store import read_study as read_study

__version__: str
