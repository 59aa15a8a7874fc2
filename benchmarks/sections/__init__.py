"""Every row of the benchmark, by the name of its section on the command line."""

from . import (
    batches,
    bounded,
    cliffs,
    compiled,
    cube,
    factors,
    fitting,
    labelled,
    large,
    memory,
    ourselves,
    robust,
    single,
    statistics,
    tables,
)

SECTIONS = {
    "batches": batches.SECTION,
    "cube": cube.SECTION,
    "ourselves": ourselves.SECTION,
    "single": single.SECTION,
    "large": large.SECTION,
    "factors": factors.SECTION,
    "numba": compiled.SECTION,
    "fitting": fitting.SECTION,
    "tables": tables.SECTION,
    "statistics": statistics.SECTION,
    "robust": robust.SECTION,
    "bounded": bounded.SECTION,
    "cliffs": cliffs.SECTION,
    "memory": memory.MEMORY,
    "growth": memory.GROWTH,
    "xarray": labelled.SECTION,
}
