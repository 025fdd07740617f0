"""No module imports itself, however indirectly. `lint-imports` checks the layers."""

import graphlib

import grimp


def test_imports_have_no_cycle():
    graph = grimp.build_graph("portopt", cache_dir=None)
    # The root holds the version alone, and loads the rest lazily.
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
