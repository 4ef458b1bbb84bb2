# Written by `make exports` from each module's `__all__`.
# isort: skip_file
from .errors import InputError as InputError
from .fields import get_value as get_value
from .fields import numeric as numeric
from .fields import option as option
from .fields import set_values as set_values
from .laws.base import AbstractDelayLaw as AbstractDelayLaw
from .laws.base import AbstractLaw as AbstractLaw
from .laws.base import AbstractModel as AbstractModel
from .laws.base import Measured as Measured
from .laws.base import Reference as Reference
from .plants.base import AbstractPlant as AbstractPlant
from .signals.base import AbstractSignal as AbstractSignal
from .simulation.loop import ClosedLoop as ClosedLoop
from .simulation.loop import Jump as Jump
from .simulation.metrics import Metric as Metric
from .simulation.result import Result as Result
from .simulation.result import STATUSES as STATUSES
from .simulation.settings import Solver as Solver
from .simulation.settings import Time as Time
