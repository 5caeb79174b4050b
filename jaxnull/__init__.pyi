from ._kernels.curveball import Curveball as Curveball
from ._kernels.cycle import Cycle as Cycle
from ._kernels.global_curveball import GlobalCurveball as GlobalCurveball
from ._kernels.hexagon import Hexagon as Hexagon
from ._kernels.swap import Swap as Swap
from ._model.model import NullModel as NullModel
from ._model.sparse import SparseMatrix as SparseMatrix
from ._model.weights import Blocks as Blocks
