"""import-linter keeps the order of the folders. Within them too, no file may depend on itself."""

from graphlib import TopologicalSorter

import grimp


def test_imports_form_no_circle_between_files():
    graph = grimp.build_graph("fp_rates", "continuation", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # Also those inside functions.
    assert "fp_rates.analysis.diagram.compute" in imports["fp_rates.models.rate"]
    TopologicalSorter(imports).prepare()  # Its error lists the circle.
