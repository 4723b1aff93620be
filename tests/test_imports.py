"""`lint-imports` holds the layers. Within a layer, too, no modules import in a circle."""

import graphlib

import grimp


def test_there_is_no_import_cycle_even_inside_functions():
    graph = grimp.build_graph(
        "quatgpu", "quatgpu_kernels", exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "quatgpu._eager.planner" in imports["quatgpu._eager"]
    graphlib.TopologicalSorter(imports).prepare()
